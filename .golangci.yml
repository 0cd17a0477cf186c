version: "2"
run:
  build-tags: [interop, compat]
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocognit
    - gocritic
    - intrange
    - makezero
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|NewTimer|NewTicker|Tick)$
          msg: package bridge and the codecs are told the time
        - pattern: ^testing\.AllocsPerRun$
          msg: it counts what the runtime allocates for itself, so use heaptest
    # Imports point one way: cmd -> rack -> (lmr, bridge/*) -> bridge -> codec.
    depguard:
      rules:
        codec:
          list-mode: lax
          files: ["**/codec/**", "!$test"]
          allow: [github.com/roipd/roipd/codec]
          deny:
            - {pkg: github.com/roipd/roipd, desc: codec is the bottom layer}
            - {pkg: net, desc: codec opens no socket}
        core:
          list-mode: lax
          files: ["**/bridge/*.go", "!$test"]
          allow: [github.com/roipd/roipd/codec, github.com/roipd/roipd/bridge/internal/voter]
          deny:
            - {pkg: github.com/roipd/roipd, desc: the core knows only codec}
            - {pkg: net, desc: the core opens no socket}
            - {pkg: os, desc: the core does no I/O}
        ip-side:
          list-mode: lax
          files: ["**/bridge/*/**"]
          allow: [github.com/roipd/roipd/codec, github.com/roipd/roipd/bridge, github.com/roipd/roipd/internal]
          deny:
            - {pkg: github.com/roipd/roipd, desc: the IP side knows only bridge and codec}
        radio-side:
          list-mode: lax
          files: ["**/lmr/**", "!$test"]
          allow:
            - github.com/roipd/roipd/codec
            - github.com/roipd/roipd/bridge$
            - github.com/roipd/roipd/bridge/link
            - github.com/roipd/roipd/lmr$
            - github.com/roipd/roipd/lmr/internal
            - github.com/roipd/roipd/lmr/dmr
            - github.com/roipd/roipd/lmr/capture
            - github.com/roipd/roipd/lmr/fourwire
            - github.com/roipd/roipd/internal/backoff
            - github.com/roipd/roipd/internal/direct
            - github.com/roipd/roipd/internal/sockets$
          deny:
            - {pkg: github.com/roipd/roipd, desc: "no link knows another: what they share is in lmr/internal"}
        fourwire-parts:
          list-mode: lax
          files: ["**/lmr/**", "!**/lmr/fourwire/**", "!$test"]
          deny:
            - {pkg: github.com/roipd/roipd/lmr/fourwire, desc: no link knows another}
        configs:
          list-mode: lax
          files: ["**/configs/**", "!$test"]
          deny:
            - {pkg: github.com/roipd/roipd/rack, desc: rack imports configs}
        rack:
          list-mode: lax
          files: ["**/rack/**"]
          deny:
            - {pkg: github.com/roipd/roipd/cmd, desc: cmd imports rack}
        services:
          list-mode: lax
          files: ["**/rack/internal/**"]
          deny:
            - {pkg: github.com/roipd/roipd/rack$, desc: no service knows the rack}
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^(bridge/[^/]+|codec/.+)\.go$
        text: told the time
      - linters: [forbidigo]
        path: _test\.go$
        text: told the time
      - linters: [revive]
        text: "exported: exported method .* should have comment"
      - linters: [revive]
        path: ^bridge/.+_test\.go$
        text: dot-imports
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
