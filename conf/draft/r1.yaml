# R1: a plain endpoint before the binding SID. See t1.yaml for the topology.

node: {name: r1, address: 2001:db8::2, locators: [5f00:0:2::/48]}

ports:
  west: {device: west, addresses: [2001:db8:12::2/64]}
  east: {device: east, addresses: [2001:db8:23::2/64]}

routes:
  - {prefix: 5f00:0:3::/48, via: 2001:db8:23::3}
  - {prefix: 5f00:0:4::/48, via: 2001:db8:23::3}
  - {prefix: 5f00:0:5::/48, via: 2001:db8:23::3}
  - {prefix: 5f00:0:6::/48, via: 2001:db8:23::3}
  - {prefix: ::/0, via: 2001:db8:12::1}

sids:
  - {sid: 5f00:0:2::1, behavior: End}
