# Every target installs the system packages that it needs.

BINARY = target/release/srv6-relay
INSTALL = packaging/install-packages
VALGRIND = valgrind --quiet --error-exitcode=1

.PHONY: build demo tutorial lab interop frr test soak references valgrind lint build-packages

build: build-packages
	@[ -x $(BINARY) ] || echo "Building $(BINARY); the first time takes a few minutes"
	@cargo build --quiet --release --locked -p srv6-relay

demo: build
	@cargo run --quiet --release --locked -p demo -- $(BINARY) target/demo

# The network of docs/tutorial.md.
tutorial: build
	@SRV6_RELAY=$(BINARY) tests/tutorial/start

lab: build
	@$(INSTALL) ethtool iproute2 iputils-ping jq nftables procps socat traceroute tshark util-linux
	SRV6_RELAY=$(BINARY) tests/lab/run

# Against Linux's own SRv6 and on emulated NICs, in qemu. Too slow to be part of `test`.
interop: build
	@$(INSTALL) ethtool iproute2 iputils-ping jq procps socat util-linux xz-utils
	SRV6_RELAY=$(BINARY) tests/interop/run

# A VPN through anycast relays, with stock FRR on every router, in that same guest.
frr: build
	@$(INSTALL) ethtool iproute2 iputils-ping jq procps socat traceroute util-linux xz-utils
	tests/lab/fetch target/routing
	SRV6_RELAY=$(BINARY) tests/interop/run frr

test: demo lab
	tests/demo/check-captures target/demo/*.pcap
	cargo test --locked

PACKETS = 1000000000

soak: build
	@$(INSTALL) iproute2 procps util-linux
	cargo test --locked --no-run --test commands
	SRV6_RELAY=$(abspath $(BINARY)) SOAK_PACKETS=$(PACKETS) \
		tests/commands/with-veth cargo test --offline --test commands soak -- --nocapture

# docs/drops.md and docs/metrics.md.
references: build-packages
	WRITE_REFERENCES=1 cargo test --locked -p srv6-relay --lib references

# The DPDK layer: buffers and queues at their limits, and a replay of the demo's captures.
valgrind: demo
	@$(INSTALL) valgrind
	CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER='$(VALGRIND)' cargo test --locked -p srv6-relay --lib dpdk::
	$(VALGRIND) $(BINARY) replay conf/draft/t1.yaml --out target/valgrind $(patsubst %,--in west=target/demo/%.pcap,cnp packet-too-big)

lint: build-packages
	@$(INSTALL) shellcheck
	cargo fmt --all --check
	cargo fmt --manifest-path tests/fuzz/Cargo.toml --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	git grep -lE '^#(!/(usr/bin/env |bin/)| shellcheck shell=)(ba)?sh' | xargs shellcheck -x
	tests/alerts/run

build-packages:
	@$(INSTALL) gcc libc6-dev pkg-config libdpdk-dev libclang-dev

.PHONY: deb check-install check-service debian13

deb: build
	@$(INSTALL) dpkg-dev binutils
	packaging/build-deb $(BINARY) target/deb

# With SYSTEM=1, as root, the package is really installed, and then purged.
check-install: deb
	tests/check-install $(if $(SYSTEM),--system) target/deb/srv6-relay_*.deb

# The package's service under a real systemd.
check-service: deb
	tests/service/run target/deb/srv6-relay_*.deb

# The README's two commands on a new Debian 13, in a folder.
debian13:
	tests/debian13/run target/debian13

.PHONY: perf

# VPP=path adds a build of VPP to the comparison. ARGS=--help lists the rest.
perf: build
	@$(INSTALL) dpdk-dev iproute2 util-linux
	cargo run --quiet --release --locked -p perf -- --binary $(BINARY) $(if $(VPP),--vpp $(VPP)) $(ARGS)

.PHONY: fuzz

# The length of a round. Each target runs until a whole round has added nothing to its coverage.
SECONDS = 120

fuzz: build-packages
	@$(INSTALL) g++
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	tests/fuzz/run $(SECONDS) $(TARGETS)
