# Every target installs the system packages that it needs.

BINARY = target/release/srv6-relay
INSTALL = scripts/install-packages

.PHONY: build demo lab test lint build-packages

build: build-packages
	cargo build --release --locked

demo: build
	@cargo run --quiet --locked --example demo -- $(BINARY) target/demo

lab: build
	@$(INSTALL) ethtool iproute2 iputils-ping jq nftables procps socat traceroute util-linux
	SRV6_RELAY=$(BINARY) lab/run

test: demo lab
	@$(INSTALL) tshark
	scripts/check-captures target/demo/*.pcap
	cargo test --locked

lint: build-packages
	@$(INSTALL) shellcheck
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	git grep -lE '^#(!/(usr/bin/env |bin/)| shellcheck shell=)(ba)?sh' | xargs shellcheck -x

build-packages:
	@$(INSTALL) gcc libc6-dev pkg-config libdpdk-dev libclang-dev

.PHONY: deb check-install

deb: build
	@$(INSTALL) dpkg-dev binutils
	packaging/build-deb $(BINARY) target/deb

# With SYSTEM=1, as root, the package is really installed, and then purged.
check-install: deb
	scripts/check-install $(if $(SYSTEM),--system) target/deb/srv6-relay_*.deb

.PHONY: perf

# VPP=path adds a build of VPP to the comparison. ARGS=--help lists the rest.
perf: build
	@$(INSTALL) dpdk-dev
	cargo run --quiet --release --locked -p perf -- --binary $(BINARY) $(if $(VPP),--vpp $(VPP)) $(ARGS)
