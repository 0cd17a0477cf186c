# DMR, P25 and analog radios in shared talk groups, on a server with the address 192.0.2.10.
version: 1

racks:
  - name: north
    address: 192.0.2.10
    http: 127.0.0.1:9480    # any port may name its own address
    modules:
      - name: hill
        type: dmr-master
        listen: 62031
        password: change-me
        radios:
          allow: [3100000-3109999]
          deny: [3100417]   # reported stolen

      - name: county
        type: p25-reflector # P25 gateways link here; the port is one talk group
        listen: 41000
        allow: [192.0.2.0/24] # this protocol has no password

      - name: base
        type: usrp          # an AllStarLink node; it alone may send, since there is no allow list
        listen: 34001
        send: 192.0.2.20:32001

talkgroups:
  - id: 3100
    name: Fire Dispatch
    floor: {time_limit: 120s}
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county], tg: 10401}
      - {modules: [base], gain_in: -3dB} # this node is louder than the others
    rtp:
      # The dispatcher's console takes the floor from any radio, except one in an emergency.
      - {listen: 5004, send: "192.0.2.30:5004", priority: 10}
      # Station speakers and the logger listen by multicast, and may ask for packets that they missed.
      - {listen: 5010, send: "239.192.31.0:5020", repair: 5012}

  - id: 3101
    name: Fireground
    radio:
      - {modules: [hill], tg: 92, slot: 2}
    rtp:
      # Another rack, over a thin link: the radios' own frames, bit for bit, three to a packet.
      - {listen: 5030, send: "198.51.100.7:5030", codec: ambe, packet: 60ms, repair: 5032}
