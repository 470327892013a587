# R2: inside T1's tunnel, in front of a small link. See t1.yaml for the topology.

node: {name: r2, address: 2001:db8::4, locators: [5f00:0:4::/48]}

ports:
  west: {device: west, addresses: [2001:db8:34::4/64]}
  east: {device: east, addresses: [2001:db8:45::4/64], mtu: 1400}

routes:
  - {prefix: 5f00:0:5::/48, via: 2001:db8:45::5}
  - {prefix: 5f00:0:6::/48, via: 2001:db8:45::5}
  - {prefix: ::/0, via: 2001:db8:34::3}

sids:
  - {sid: 5f00:0:4::1, behavior: End}
