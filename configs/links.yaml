# One module of each type that links to other people's systems, and a hardware vocoder.
version: 1

racks:
  - name: gateway
    address: 192.0.2.10
    vocoders:               # with these, AMBE is coded by licensed chips instead of in software
      devices:
        - {serial: /dev/ttyUSB0, baud: 460800}
        - {server: "192.0.2.40:2460"}
      software_fallback: false
    modules:
      - name: state-dmr
        type: dmr-peer      # we log in to a master, as a repeater would
        send: master.example.org:62031
        id: 310099
        callsign: N0CALL
        password: change-me
        options: TS1=91;TS2=9 # their meaning is up to the master
        station: {location: North site, latitude: 12.3456, longitude: -65.4321}

      - name: shack
        type: dmr-host      # MMDVMHost on this server, with no DMRGateway in between
        listen: 127.0.0.1:62030

      - name: partner
        type: openbridge    # server to server, any number of calls at once
        listen: 62035
        send: 198.51.100.7:62035
        id: 310001
        password: change-me

      - name: trbo
        type: ipsc-master   # MOTOTRBO repeaters register with it
        listen: 50000
        id: 999001
        password: "1a2b3c"  # their authentication key, in hex

      - name: mesh
        type: ipsc-peer     # we join a MOTOTRBO system, as a repeater would
        send: 192.0.2.42:50000
        id: 999002
        password: "1a2b3c"

      - name: ridge
        type: hytera-master # Hytera repeaters log in to it. It also takes the next eight ports
        listen: 50020
        allow: 192.0.2.41

      - name: state-p25
        type: p25-peer      # we link to a reflector, as a gateway would
        send: reflector.example.org:41000
        callsign: N0CALL

      - name: tower
        type: p25-host      # MMDVMHost's P25 side, with no P25Gateway in between
        listen: 127.0.0.1:42020
        send: 127.0.0.1:32010

      - name: tait
        type: dfsi-host     # we drive a base station. Voice takes the port two after this one
        listen: 7000
        send: 192.0.2.50:7000

      - name: desk
        type: dfsi-station  # a console drives us
        listen: 7010
        allow: 192.0.2.51

      - name: summit
        type: quantar       # routers tunnel their Quantars' V.24 to it, on TCP
        listen: 1994
        allow: 192.0.2.52

      - name: trunked
        type: fne-peer      # we log in to a DVM FNE
        send: fne.example.org:62031
        id: 9000201
        password: change-me
        grant_demand: true  # ask trunked sites for a channel at the start of each call

      - name: county
        type: issi          # a trunked system's ISSI. Voice is on ports 5072, 5074, 5076 and 5078
        listen: 5070
        rfss: 02.ad5.bee07
        peers: [{rfss: 01.ad5.bee07, send: "192.0.2.60:5060"}]

talkgroups:
  - id: 4101
    name: Mutual Aid
    radio:
      - {modules: [state-dmr], tg: 91, slot: 1}
      - {modules: [shack], tg: 9, slot: 2}
      - {modules: [partner], tg: 3100}
      - {modules: [state-p25], tg: 10401}
      - {modules: [tower], tg: 10401}
      - {modules: [tait], channel: {receive: 3, transmit: 3}}
      - {modules: [desk]}
      - {modules: [summit]}
      - {modules: [trunked], mode: p25}
      - {modules: [county], tg: 819, home: 01.ad5.bee07}
