# A dispatch centre: ranks, a queue, announcements, a conference and a scanner.
# docs/reference/floor.md and docs/reference/dispatch.md explain it. With the rack running:
#   roipd events -c dispatch.yaml
#   roipd patch 3100 3200 -c dispatch.yaml
version: 1
racks:
  - name: centre
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: change-this}
      - {name: county, type: p25-reflector, listen: 41000}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    floor:
      queue: 4                              # so many may wait their turn, and are then heard from their first word
      priorities:                           # the chiefs' radios outrank the others, but not the console
        - {radios: [3100001, 3100900-3100999], priority: 5}
      steady: suggest                       # paging tones are real traffic here, so a supervisor decides
      announce: {wait_for: all, timeout: 2s}
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county], tg: 10401}
    rtp:
      # The dispatcher's console asks for the floor with messages, and may make calls that nobody can interrupt.
      - {listen: 5004, send: 5006, ptt: floor, priority: 10, may_announce: true}
      # A station's loudspeaker. An announcement waits for it to say that it is ready.
      - {listen: 5008, send: 5010, ptt: floor}
  - id: 3200
    name: Public Works
    floor: {steady: revoke, steady_time: 8s}  # a stuck microphone is cut off
    radio:
      - {modules: [hill], tg: 92, slot: 2}
  - id: 3300
    name: Command
    floor: {talkers: all}                   # a conference: everybody hears all the others
    rtp:
      # A telephone bridge sends all the time, so it is keyed by speech.
      - {listen: 5012, send: 5014, ptt: vox, vox_hang: 1s}
      # The supervisor's desk also hears the other groups, Fire first, and for 3 s answers where it last heard.
      - listen: 5016
        send: 5018
        priority: 20
        scan: [{talkgroup: 3100, priority: 10}, {talkgroup: 3300, priority: 5}, {talkgroup: 3200}]
        scan_hang: 3s
