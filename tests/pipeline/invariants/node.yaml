# Every behaviour and flavor, with tables and rates small enough for a few frames to exhaust.
# The fourth group of an address says whose it is: aaaa is red's, bbbb blue's, and cccc both's.

node: {address: 2001:db8::3, locators: [5f00:0:3::/48], blocks: [5f00:0:6::/48]}

ports:
  west: {addresses: [fd00:1::1/64, 192.0.2.1/24]}
  east: {mtu: 1300, addresses: [fd00:2::1/64]}
  red: {vrf: red, mtu: 1280, addresses: [fd10::1/64, 198.51.100.1/24]}
  trunk: {outside: true}
  blue: {parent: trunk, vlan: 10, vrf: blue, mtu: 1400, addresses: [fd10::1/64, 198.51.100.1/24]}
  wire: {parent: trunk, vlan: 20, policy: wire}
  office: {parent: trunk, vlan: 30, mtu: 1280, bridge: lan, ethernet_segment: 1}
  shop: {bridge: lan}

routes:
  - {prefix: 2001:db8::/32, via: fd00:1::2}
  - {prefix: 5f00::/16, via: fd00:2::2}
  - {prefix: 5f00:0:7::/48, via: [fd00:1::2, fd00:2::2]}
  - {prefix: fd20::/64, policy: spread}
  - {prefix: fd30::/64, policy: again}
  - {prefix: 203.0.113.0/25, policy: core}
  - {prefix: 203.0.113.128/25, policy: again}
  - {vrf: red, prefix: fd20::/64, policy: red}
  - {vrf: red, prefix: 203.0.113.0/25, policy: red}
  - {vrf: red, prefix: fd30::/64, policy: both}
  - {vrf: red, prefix: 203.0.113.128/25, policy: both}
  - {vrf: red, prefix: 5f00::/16, via: fd10::2}
  - {vrf: blue, prefix: fd20::/64, policy: blue}
  - {vrf: blue, prefix: 203.0.113.0/25, policy: blue}
  - {vrf: blue, prefix: fd30::/64, policy: both}
  - {vrf: blue, prefix: 203.0.113.128/25, policy: both}

policies:
  core: {segments: [5f00:0:4::1, 5f00:0:6::d], hop_limit: uniform}
  spread: {lists: [{segments: [5f00:0:7::1]}, {segments: [5f00:0:4::1, 5f00:0:7::2], weight: 2}], source: sid}
  again: {segments: [5f00:0:3::1, "5f00:0:3:b6::", 5f00:0:6::e]}
  next: {segments: ["5f00:0:4::", "5f00:0:5::", "5f00:0:6::"], compress: next-csid, reduced: true}
  replace: {segments: ["5f00:0:4:1::", "5f00:0:5:1::", "5f00:0:6:1::"], compress: replace-csid}
  red: {segments: ["5f00:0:6:aaaa::"], reduced: true, hop_limit: uniform, source: sid}
  blue: {segments: [5f00:0:4:bbbb::1, "5f00:0:6:bbbb::"]}
  both: {segments: ["5f00:0:6:cccc::"]}
  wire: {segments: [5f00:0:6::d2], reduced: true, source: sid}
  peer: {segments: [5f00:0:7::d2], source: sid}

bridges:
  lan: {max_macs: 3, ageing: 10, peers: [{policy: peer}, {policy: wire, flood_policy: next}]}

sids:
  - {sid: 5f00:0:3::1, behavior: End}
  - {sid: 5f00:0:3::2, behavior: End, flavors: [psp, usp, usd], hop_limit: uniform}
  - {sid: 5f00:0:3::3, behavior: End.X, via: [fd00:1::2, fd00:2::2], flavors: [psp, usd]}
  - {sid: 5f00:0:3::46, behavior: End.DT46, vrf: default}
  - {sid: 5f00:0:3:aaaa::1, behavior: End.T, vrf: red, flavors: [psp, usd]}
  - {sid: 5f00:0:3:aaaa::4, behavior: End.DX4, via: 198.51.100.2, port: red}
  - {sid: 5f00:0:3:aaaa::46, behavior: End.DT46, vrf: red, hop_limit: uniform}
  - {sid: 5f00:0:3:bbbb::1, behavior: End.DX6, via: fd10::2, port: blue}
  - {sid: 5f00:0:3:bbbb::4, behavior: End.DT4, vrf: blue}
  - {sid: 5f00:0:3:bbbb::6, behavior: End.DT6, vrf: blue}
  - {sid: 5f00:0:3::d1, behavior: End.DX2, port: wire}
  - {sid: 5f00:0:3::d2, behavior: End.DX2V, vlans: {20: wire, 30: shop}}
  - {sid: 5f00:0:3::d3, behavior: End.DT2U, bridge: lan}
  - {sid: 5f00:0:3:d4::/64, behavior: End.DT2M, bridge: lan, flavors: [replace-csid]}
  - {sid: 5f00:0:3::b1, behavior: End.B6.Encaps, policy: spread}
  - {sid: 5f00:0:3::b2, behavior: End.B6.Encaps.Red, policy: replace}
  - {sid: 5f00:0:8::/48, behavior: uN, flavors: [psp, usd]}
  - {sid: 5f00:0:9::/48, behavior: uA, via: fd00:2::2}
  - {sid: 5f00:0:a::/48, behavior: uB6.Encaps, policy: next}
  - {sid: 5f00:0:b:1::/64, behavior: End, flavors: [replace-csid, psp]}
  - {sid: 5f00:0:c::/48, behavior: End.B6.Encaps, policy: core, flavors: [replace-csid]}
  - sid: 5f00:0:3:b6::/64
    behavior: End.B6.Encaps.Relay
    policy: core
    relay: {max_entries: 2, idle_timeout: 10, when_full: evict, node_id: true, rate: 1, burst: 4}
  - sid: 5f00:0:3:b7::/64
    behavior: End.B6.Encaps.Relay
    policy: next
    relay: {arg_bits: 2, max_entries: 1, quote: verbatim, messages: [packet-too-big, icmpv6/128, udp/33434]}
  - sid: 5f00:0:3:b8::/64
    behavior: End.B6.Encaps.Relay
    policy: spread
    relay: {return_prefix: "5f00:0:3:b8:1::/80", max_entries: 1, when_full: reject, others: drop}

icmp: {rate: 10, burst: 8, tunnel: {blocks: [5f00::/16]}}
