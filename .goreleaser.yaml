# goreleaser release --snapshot --clean       builds everything into dist/, and the clients' packages into bin/clients/
# goreleaser release --skip=publish --clean   does so at a tag, with the tag's version
version: 2
project_name: srgpd

before:
  hooks: [rm -rf bin/clients, clients/build bin/clients]

builds:
  - &usual
    id: srgpd
    main: ./cmd/srgpd
    binary: srgpd
    env: [CGO_ENABLED=0]
    flags: [-trimpath]
    ldflags: ["-s -w -X github.com/srgpd/srgpd/internal/base/version.release=v{{ .Version }}"]
    mod_timestamp: "{{ .CommitTimestamp }}"
    targets: [linux_amd64]
  - {<<: *usual, id: srgp, main: ./cmd/srgp, binary: srgp}
  # CI has time only for the one that it can run.
  - &other
    <<: *usual
    id: srgpd-other
    targets: [linux_arm64, darwin_amd64, darwin_arm64, windows_amd64]
    skip: '{{ isEnvSet "ONE_TARGET" }}'
  - {<<: *other, id: srgp-other, main: ./cmd/srgp, binary: srgp}

archives:
  - wrap_in_directory: true
    files: [README.md, CHANGELOG.md, LICENSE, docs, deploy/srgpd.service, deploy/alerts.yml, deploy/nginx.conf,
      examples/shop, examples/workers, schema/*.rng]
    format_overrides: [{goos: windows, formats: [zip]}]

nfpms:
  - formats: [deb]
    description: A durable gateway that makes remote calls safe to retry
    maintainer: The srgpd project
    license: Apache-2.0
    section: net
    dependencies: [passwd]
    recommends: [ca-certificates]
    contents:
      - {src: deploy/srgpd.service, dst: /lib/systemd/system/srgpd.service}
      - {src: deploy/srgpd.toml, dst: /etc/srgpd/srgpd.toml, type: config|noreplace}
      - {src: deploy/alerts.yml, dst: /usr/share/doc/srgpd/deploy/alerts.yml}
      - {src: deploy/nginx.conf, dst: /usr/share/doc/srgpd/deploy/nginx.conf}
      - {src: docs, dst: /usr/share/doc/srgpd/docs, type: tree}
      - {src: examples/shop, dst: /usr/share/doc/srgpd/examples/shop, type: tree}
      - {src: examples/workers, dst: /usr/share/doc/srgpd/examples/workers, type: tree}
      - {src: schema/*.rng, dst: /usr/share/doc/srgpd/schema/}
      - {src: /lib/systemd/system/srgpd.service, dst: /usr/share/doc/srgpd/deploy/srgpd.service, type: symlink}
      - {src: copyright, dst: /usr/share/doc/srgpd/LICENSE, type: symlink}
      - {src: CHANGELOG.md, dst: /usr/share/doc/srgpd/CHANGELOG.md}
      - {src: README.md, dst: /usr/share/doc/srgpd/README.md}
      - {src: LICENSE, dst: /usr/share/doc/srgpd/copyright}
    scripts: {postinstall: deploy/debian/postinst, preremove: deploy/debian/prerm}

checksum: &clients
  extra_files: [{glob: bin/clients/*}]
release: *clients

changelog: {disable: true}
