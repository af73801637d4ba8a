version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - lll
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    # docs/architecture.md has the groups, from the top down. Each below- rule keeps one out of all that are under it.
    depguard:
      rules:
        below-app:
          files: ["**/internal/{gateway,watch,endpoint,backend,message,core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/app, desc: imports point down}
        below-gateway:
          files: ["**/internal/{watch,endpoint,backend,message,core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/gateway, desc: imports point down}
        below-watch:
          files: ["**/internal/{endpoint,backend,message,core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/watch, desc: imports point down}
        below-endpoint:
          files: ["**/internal/{backend,message,core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/endpoint, desc: imports point down}
        below-backend:
          files: ["**/internal/{message,core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/backend, desc: imports point down}
        below-message:
          files: ["**/internal/{core,protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/message, desc: imports point down}
        below-core:
          files: ["**/internal/{protocol,codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/core, desc: imports point down}
        below-protocol:
          files: ["**/internal/{codec,base}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/protocol, desc: imports point down}
        below-codec:
          files: ["**/internal/base/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/codec, desc: imports point down}
        backends:
          files: ["**/internal/{backend,message,endpoint}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/core/engine, desc: only the gateway and those above it drive the engine}
            - {pkg: github.com/srgpd/srgpd/internal/core/store, desc: only records pass here}
        no-http:
          files: ["**/internal/{endpoint,message,core,codec,base}/**", "!$test"]
          deny:
            - {pkg: net/http, desc: HTTP belongs to the gateway and the backends}
        no-xml:
          files: ["**/internal/core/**", "!$test"]
          deny:
            - {pkg: encoding/xml, desc: the core does not look into messages}
            - {pkg: github.com/srgpd/srgpd/xpc, desc: the core does not look into messages}
            - {pkg: github.com/srgpd/srgpd/schema, desc: the core does not look into messages}
            - {pkg: github.com/srgpd/srgpd/internal/codec, desc: the core does not look into messages}
        public:
          files: ["**/srgp/*.go", "**/srgp/{live,rap,sartra}/**", "**/xpc/**", "**/schema/**", "!**/{cmd,internal/backend}/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/app, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/gateway, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/watch, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/endpoint, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/backend, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/message, desc: a client links nothing of the daemon}
            - {pkg: github.com/srgpd/srgpd/internal/core, desc: a client links nothing of the daemon}
        worker:
          files: ["**/srgp/worker/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/srgp/server, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/app, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/gateway, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/watch, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/endpoint, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/backend, desc: a worker links no store}
            - {pkg: github.com/srgpd/srgpd/internal/core, desc: a worker links no store}
        testkit:
          files: ["$all", "!**/internal/testkit/**", "!**/storetest/**", "!**/bench/**", "!$test"]
          deny:
            - {pkg: github.com/srgpd/srgpd/internal/testkit, desc: it is for tests alone}
    lll:
      line-length: 130
      tab-width: 4
    errcheck:
      exclude-functions:
        - (*go.etcd.io/bbolt.Tx).Rollback
  exclusions:
    presets: [std-error-handling]
    rules:
      - {path: _test\.go, linters: [lll]}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
