# R3: the end of T1's tunnel. See t1.yaml for the topology.

node: {name: r3, address: 2001:db8::5, locators: [5f00:0:5::/48]}

ports:
  west: {device: west, addresses: [2001:db8:45::5/64]}
  east: {device: east, addresses: [2001:db8:56::5/64]}

routes:
  - {prefix: 5f00:0:6::/48, via: 2001:db8:56::6}
  - {prefix: ::/0, via: 2001:db8:45::4}

sids:
  - {sid: 5f00:0:5::1, behavior: End, flavors: [usd], hop_limit: uniform}
