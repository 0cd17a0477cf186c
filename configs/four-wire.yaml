# Radios on sound cards: two donor radios, a spare for both, and a base station on a tone-remote line.
# "roipd devices" prints the device lines for this server, and "roipd align" sets the gains.
# docs/reference/keys.md explains every key, and docs/howto/wire-a-radio.md the cables.
version: 1

racks:
  - name: shop
    modules:
      - name: fire
        type: fourwire
        audio: {device: "usb:0000:00:14.0-1"}  # the USB socket, so that two radios are never swapped
        ptt: {type: cm108}                     # GPIO3 of the same sound fob
        cor: {type: cm108}                     # its volume-down pin
        receive: {gain: 3dB, squelch_tail: 80ms}
        transmit: {gain: -6dB, key_up: 150ms}  # speech waits for the transmitter, and then catches up
        mdc: {decode: true, encode: true}      # unit IDs and emergencies, both ways

      - name: roads
        type: fourwire
        audio: {device: "usb:0000:00:14.0-2"}
        ptt: {type: serial, device: "serial:A600ABCD", pin: rts}
        cor: {type: voice}                     # no COR wire: opens on speech, not on hiss, hum or a steady tone
        transmit: {ctcss: 103.5}
        station_id: {text: WXYZ123, every: 15m}

      - name: spare
        type: fourwire
        audio: {device: "usb:0000:00:14.0-3"}
        ptt: {type: gpio, device: /dev/gpiochip0, pin: 17}
        cor: {type: gpio, device: /dev/gpiochip0, pin: 27, invert: true}
        steering: {type: gpio, device: /dev/gpiochip0, pins: [22, 23]}  # the radio's channel-select inputs

      - name: hilltop
        type: fourwire
        audio: {device: "plughw:CARD=Lines", channels: 2, channel: 1}   # the left side of a stereo card
        ptt: {type: tone}                      # guard, function and hold tones
        cor: {type: vox}
        receive: {threshold: -35dBFS}

talkgroups:
  - id: 3100
    name: Fire Dispatch
    radio:
      # If fire's card is unplugged, the spare goes to this channel and takes over. A digit for each steering pin.
      - {modules: [fire, spare], channel: {pattern: "01"}}
    rtp:
      - {listen: 5004, send: "127.0.0.1:5006"}

  - id: 3200
    name: Roads
    radio:
      - {modules: [roads, spare], channel: {pattern: "10"}}
      - {modules: [hilltop], channel: {function_tone: 1850}}  # F2
