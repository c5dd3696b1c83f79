# Each target installs the Debian and Python packages that it lacks. Rust must be there already.

TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
VENV := $(TARGET_DIR)/venv
INSTALL := scripts/install-packages
export EBB := $(abspath $(TARGET_DIR)/debug/ebb)
export EBB_YANG_PATH ?= /usr/share/yuma/nmda-modules/ietf:/usr/share/yuma/modules/ietf
SEEDS ?= 0..10000
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard fuzz/fuzz_targets/*.rs)))
FUZZ_SECONDS ?= 300

.PHONY: build release deb demo test interop sweep bench simulate fuzz installs lint build-packages

build: build-packages
	cargo build --locked

release: build-packages
	cargo build --locked --release

deb: release
	@$(INSTALL) debhelper
	scripts/build-deb $(TARGET_DIR)

demo: build
	$(EBB) demo

test: build $(VENV)/installed
	@$(INSTALL) ansible chromium chromium-driver erlang-snmp gobgpd libyang2-tools openssh-client openssl \
		python3-ncclient smitools snmp snmptrapd tshark yangcli
	cargo test --locked --lib
	$(if $(EBB_CAPTURES),cargo test --locked --lib -- --ignored captures)
	$(if $(EBB_TOPOLOGIES),cargo test --locked --lib -- --ignored topology_zoo)
	@# These tests mostly wait, so more workers than cores pay off.
	$(VENV)/bin/pytest tests/clients --numprocesses 4 --dist loadfile --no-loadscope-reorder

interop: build $(VENV)/installed
	@[ "$$(id -u)" = 0 ] || { echo "make interop creates network namespaces, so it needs root" >&2; exit 1; }
	@$(INSTALL) bird2 frr iproute2 kmod libfaketime snmp snmptrapd tshark user-mode-linux
	$(VENV)/bin/pytest tests/interop --numprocesses 5 --maxschedchunk 1

sweep: build $(VENV)/installed
	@[ -n "$(EBB_TOPOLOGIES)" ] || { echo "make sweep needs EBB_TOPOLOGIES; see docs/testing.md" >&2; exit 1; }
	cargo test --locked --lib -- --ignored --nocapture sweep_
	$(VENV)/bin/pytest tests/clients -m sweep -rP

bench: export EBB := $(abspath $(TARGET_DIR)/release/ebb)
bench: $(VENV)/installed build-packages
	@[ "$$(id -u)" = 0 ] || { echo "make bench creates network namespaces, so it needs root" >&2; exit 1; }
	@[ -n "$(EBB_TOPOLOGIES)" ] || { echo "make bench needs EBB_TOPOLOGIES; see docs/testing.md" >&2; exit 1; }
	@$(INSTALL) bird2 frr iproute2 netconfd openssh-client openssh-server
	cargo build --locked --release --bin ebb --bench subscribers
	EBB_SUBSCRIBERS=$$(find $(TARGET_DIR)/release/deps -name 'subscribers-*' -executable | xargs ls -t | head -1) \
		PYTHONPATH=tests $(VENV)/bin/python benches/main.py $(BENCHMARKS)

simulate: build-packages
	EBB_SEEDS=$(SEEDS) cargo test --locked --release --lib \
		$(foreach check,debug-assertions overflow-checks,--config profile.release.package.ebb.$(check)=true) \
		-- --ignored --nocapture many_seeds

fuzz: build-packages
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	cargo test --locked --lib -- --ignored write_the_seeds
	for target in $(FUZZ_TARGETS); do \
		cargo fuzz run --sanitizer none --debug-assertions --codegen-units 16 $$target -- \
			-max_total_time=$(FUZZ_SECONDS) -timeout=10 -verbosity=0 -print_final_stats=1 || exit; \
	done

installs: deb $(VENV)/installed
	@$(INSTALL) git lintian mmdebstrap systemd-container
	$(VENV)/bin/pytest tests/installs -rP

lint: build-packages $(VENV)/installed
	@$(INSTALL) node-typescript
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- --deny warnings
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy --strict --ignore-missing-imports examples benches
	tsc --project src/northbound/web/page
	$(VENV)/bin/shellcheck .ci/run scripts/*
	$(VENV)/bin/pyang --lint -Werror --path yang:$(EBB_YANG_PATH) yang/*.yang

build-packages:
	@command -v cargo >/dev/null || { echo "ebb needs Rust 1.95 or later; install it with rustup" >&2; exit 1; }
	@$(INSTALL) build-essential cmake libpcre2-dev libyuma-base pkg-config

$(VENV)/installed: tests/requirements.txt
	@$(INSTALL) python3-venv
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@# Only for its copy of the gNMI 0.10 descriptors. Its dependencies clash with the others.
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --no-deps finsy==0.30.0
	touch $@
