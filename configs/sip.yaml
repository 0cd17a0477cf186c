# Phones, a PBX and a neighbour's bridge in the talk groups of one repeater. docs/reference/keys.md explains every key.
version: 1

racks:
  - name: north
    address: 192.0.2.1
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: change-me}
    # For SIP over TLS, give the rack a certificate and add listen_tls: 5061 below.
    # tls: {certificate: rack.pem, key: rack.key}
    sip:
      listen: 5060                  # UDP and TCP
      media_ports: 20000-20999      # two for each call; open them in the firewall
      # Hosts that cannot log in. Nobody else gets in without an account.
      peers:
        - {name: county-bridge, allow: 198.51.100.7, role: dispatcher, agency: fire}
      # The rack is extension 700 of the PBX, and who dials that joins talk group 3100.
      register:
        - name: office
          to: "sip:700@192.0.2.20"
          password: change-me
          number: 3100
          role: dispatcher
          agency: fire
          ptt: dtmf                 # an office is noisy: * keys and # unkeys
          radio_id: 3100700

talkgroups:
  - id: 3100                        # dialled as 3100, and keyed by voice
    name: Fire Dispatch
    agency: fire
    radio: [{modules: hill, tg: 91, slot: 1}]

  - id: 3101
    name: Mutual Aid
    agency: fire
    shared_with: all
    radio: [{modules: hill, tg: 92, slot: 2}]
    sip:
      number: 55
      # A call that is always up, to channel 12 of another agency's bridge.
      links:
        - {name: state, to: "sip:12@203.0.113.5;transport=tcp", radio_id: 3100912}

accounts:
  # "roipd password" prints the digest. This one is of no password.
  - name: desk
    role: dispatcher
    agency: fire
    radio_id: 3100001
    sip_digest: "md5:00000000000000000000000000000000"
