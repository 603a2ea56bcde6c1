version: "2"

run:
  tests: true
  timeout: 10m

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: none
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errcheck
    - errorlint
    - gocheckcompilerdirectives
    - gochecknoinits
    - gocritic
    - govet
    - ineffassign
    - intrange
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - staticcheck
    - unconvert
    - unused
    - usetesting
    - wastedassign

  exclusions:
    rules:
      # Examples show the common path, as those of the standard library do.
      - path: example_test\.go$
        linters: [errcheck, gocritic]
        text: "Close` is not checked|exitAfterDefer"
      # This is in the code that cgo generates for its pointer checks.
      - path: ^network/rdma/internal/verbs/
        text: dupSubExpr

  settings:
    errcheck:
      # Reports and messages for people. A buffered writer tells of a failure in Flush.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln

    govet:
      enable-all: true
      disable: [fieldalignment, shadow]

    nolintlint:
      require-explanation: true
      require-specific: true

    revive:
      rules:
        - name: blank-imports
        - name: context-as-argument
          arguments:
            - allow-types-before: "*testing.T,*testing.B,testing.TB"
        - name: context-keys-type
        - name: dot-imports
        - name: error-naming
        - name: error-return
        - name: error-strings
        - name: errorf
        - name: exported
        - name: file-length-limit
          arguments:
            - max: 500
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unexported-return
        - name: unreachable-code
        - name: var-naming

    # Imports point one way: app, replication, core/chunklog and core/memstore, core.
    # The implementations (backends, selection, network, replication/placement) import
    # core, and only app and tests import them.
    #
    # In a lax rule the longer of the matching prefixes wins, and "$" asks for an exact
    # match. The compiler keeps internal packages to their owners.
    depguard:
      rules:
        core-is-standard-library-only:
          list-mode: strict
          files: ["${base-path}/core/*.go", "!$test"]
          allow: [$gostd]

        core-is-the-bottom:
          list-mode: lax
          files: ["${base-path}/core/**", "!$test"]
          allow:
            - github.com/ramkeep/ramkeep/core
          deny:
            - pkg: github.com/ramkeep/ramkeep/
              desc: core and its packages import nothing of ours from outside core

        core-tests-stay-below-replication:
          list-mode: lax
          files: ["${base-path}/core/**"]
          allow:
            - github.com/ramkeep/ramkeep/replication/placement
          deny:
            - pkg: github.com/ramkeep/ramkeep/replication
              desc: tests of core may use the implementations, but not the layers above

        replication-takes-interfaces:
          list-mode: lax
          files: ["${base-path}/replication/**", "!${base-path}/replication/placement/**", "!$test"]
          allow:
            - github.com/ramkeep/ramkeep/core
            - github.com/ramkeep/ramkeep/replication$
            - github.com/ramkeep/ramkeep/replication/internal/
          deny:
            - pkg: github.com/ramkeep/ramkeep/
              desc: replication uses the interfaces of core, and app picks the implementations

        implementations-import-core:
          list-mode: lax
          files:
            - ${base-path}/backends/**
            - ${base-path}/network/**
            - ${base-path}/replication/placement/**
            - ${base-path}/selection/**
            - "!$test"
          allow:
            - github.com/ramkeep/ramkeep/core$
            - github.com/ramkeep/ramkeep/backends/internal/
            - github.com/ramkeep/ramkeep/backends/buffered/internal/
            - github.com/ramkeep/ramkeep/backends/direct/internal/
            - github.com/ramkeep/ramkeep/backends/memory/internal/
            - github.com/ramkeep/ramkeep/backends/raw/internal/
            - github.com/ramkeep/ramkeep/network/internal/
            - github.com/ramkeep/ramkeep/network/inproc/internal/
            - github.com/ramkeep/ramkeep/network/rdma/internal/
            - github.com/ramkeep/ramkeep/network/tcp/internal/
            - github.com/ramkeep/ramkeep/replication/placement/internal/
            - github.com/ramkeep/ramkeep/selection/internal/
          deny:
            - pkg: github.com/ramkeep/ramkeep/
              desc: of our packages, an implementation imports only core and its own internal ones

        conformance-takes-interfaces:
          list-mode: lax
          files: ["${base-path}/conformance/**", "!${base-path}/conformance/example/**", "!$test"]
          allow:
            - github.com/ramkeep/ramkeep/conformance
            - github.com/ramkeep/ramkeep/core
          deny:
            - pkg: github.com/ramkeep/ramkeep/
              desc: a suite is handed the implementation that it tests

        # conformance/example stands for a user's program, which calls app.Main.
        only-app-wires:
          list-mode: lax
          files: ["!${base-path}/app/**", "!${base-path}/conformance/example/**"]
          deny:
            - pkg: github.com/ramkeep/ramkeep/app
              desc: app is the top layer
            - pkg: go.uber.org/fx
              desc: only app knows fx
            - pkg: go.uber.org/dig
              desc: only app knows fx
            - pkg: github.com/pelletier/go-toml
              desc: only app knows TOML
            - pkg: github.com/spf13/cobra
              desc: only app knows the command line
            - pkg: github.com/spf13/pflag
              desc: only app knows the command line
