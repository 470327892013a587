# The egress PE. A tunnelled error is to it a packet like any other. See p1.yaml for the topology.

node: {name: pe2, address: 2001:db8::6, locators: [5f00:0:6::/48]}

ports:
  west: {device: west, addresses: [2001:db8:26::6/64]}
  east: {device: east, vrf: red, addresses: [203.0.113.1/24, fd20::1/64]}

routes:
  - {prefix: ::/0, via: 2001:db8:26::2}
  - {prefix: 198.51.100.0/24, vrf: red, policy: far-site}
  - {prefix: fd10::/64, vrf: red, policy: far-site}

policies:
  far-site:
    segments: [5f00:0:1::d46]
    reduced: true
    hop_limit: uniform         # customers' traceroutes show the core
    source: sid                # the End.DT46 SID below, so that firewalls see replies as replies

sids:
  - {sid: 5f00:0:6::d46, behavior: End.DT46, vrf: red, hop_limit: uniform}
