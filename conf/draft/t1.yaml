# T1 of draft-liu-spring-srv6-bsid-relay, figure 1:
#
#   CE1 - PE1 - R1 - T1 - R2 - R3 - PE2 - CE2
#                    '- tunnel -'
#
# PE1 sends along <SID-R1, BSID-T1, SID-PE2>. T1 puts those packets into a second tunnel, and
# relays to PE1 what R2 and R3 have to say about them. `make demo` runs this folder.

node:
  name: t1
  address: 2001:db8::3         # the draft's A: relayed messages come from here
  locators: [5f00:0:3::/48]

ports:
  west: {device: west, addresses: [2001:db8:23::3/64]}
  east: {device: east, addresses: [2001:db8:34::3/64]}

routes:
  - {prefix: 2001:db8::1, via: 2001:db8:23::2}
  - {prefix: 5f00:0:1::/48, via: 2001:db8:23::2}
  - {prefix: 5f00:0:2::/48, via: 2001:db8:23::2}
  - {prefix: ::/0, via: 2001:db8:34::4}

policies:
  core:                        # the draft's B
    segments: [5f00:0:4::1, 5f00:0:5::1]
    hop_limit: uniform         # a traceroute sees R2 and R3; a number would hide them

sids:
  - sid: 5f00:0:3:b6::/64      # the last 64 bits are the ARG
    behavior: End.B6.Encaps.Relay
    policy: core
    relay:
      idle_timeout: 5m
      node_id: true            # say which router raised an error, since it now comes from T1
