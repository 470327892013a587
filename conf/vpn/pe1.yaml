# The ingress PE of a layer-3 VPN. See p1.yaml for the topology.

node: {name: pe1, address: 2001:db8::1, locators: [5f00:0:1::/48]}

ports:
  west: {device: west, vrf: red, addresses: [198.51.100.1/24, fd10::1/64]}
  east: {device: east, addresses: [2001:db8:12::1/64]}

routes:
  - {prefix: ::/0, via: 2001:db8:12::2}
  - {prefix: 203.0.113.0/24, vrf: red, policy: far-site}
  - {prefix: fd20::/64, vrf: red, policy: far-site}

policies:
  far-site:
    segments: [5f00:0:6::d46]
    reduced: true
    hop_limit: uniform         # customers' traceroutes show the core
    source: sid                # the End.DT46 SID below, so that firewalls see replies as replies

sids:
  - {sid: 5f00:0:1::d46, behavior: End.DT46, vrf: red, hop_limit: uniform}
