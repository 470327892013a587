# A relay in the middle of a uSID container, with no SRH anywhere:
#
#   CE1 - PE1 - T1 - R2 - PE2 - CE2
#               '- tunnel -'

node: {name: t1, address: 2001:db8::3}

ports:
  west: {device: west, addresses: [2001:db8:13::3/64]}
  east: {device: east, addresses: [2001:db8:34::3/64]}

routes:
  - {prefix: 5f00:0:1::/48, via: 2001:db8:13::1}
  - {prefix: "::/0", via: 2001:db8:34::4}

policies:
  core: {segments: ["5f00:0:4::", "5f00:0:6::"], compress: next-csid, reduced: true, hop_limit: uniform}

sids:
  - {sid: 5f00:0:3::/48, behavior: uN}
  - sid: 5f00:0:3:e0b6::/64
    behavior: End.B6.Encaps.Relay
    flavors: [next-csid]       # what follows the SID is more segments,
    policy: core
    relay:
      return_prefix: 5f00:0:3:f0b6::/64   # so the ARG needs a prefix of its own
      node_id: true
