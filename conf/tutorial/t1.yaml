# T1 of docs/tutorial.md, which `make tutorial` runs:
#
#   CE1 - PE1 - T1 - R2 - PE2 - CE2
#               '- tunnel -'

node: {name: t1, address: 2001:db8::3, locators: [5f00:0:3::/48]}
dpdk: {hugepages: false}

ports:
  west: {device: west, mtu: 9000, addresses: [2001:db8:13::3/64]}
  east: {device: east, mtu: 9000, addresses: [2001:db8:34::3/64]}
  south: {device: south, vrf: blue, addresses: [fd30::1/64]}

routes:
  - {prefix: "::/0", via: 2001:db8:34::4}
  - {prefix: 2001:db8::1, via: 2001:db8:13::1}
  - {prefix: 5f00:0:1::/48, via: 2001:db8:13::1}
  # With a second user of the tunnel, an error's quote no longer tells whose packet it was.
  - {prefix: "::/0", vrf: blue, policy: core}

policies:
  core: {segments: [5f00:0:4::1, 5f00:0:6::1], hop_limit: uniform}

sids:
  - {sid: 5f00:0:3:b6::/64, behavior: End.B6.Encaps, policy: core}
