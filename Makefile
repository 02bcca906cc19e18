IMAGE ?= terrace:dev
# The name of an image pull secret in the namespace terrace-system.
PULL_SECRET ?=
KIND_CLUSTER ?= terrace
# Passed to `terrace dev`, the tests, the bank or the benchmark.
ARGS ?=
# For `make sim`: the first seed, how many, and when to stop sooner.
FIRST ?= 0
SEEDS ?= 10000
FOR_SECONDS ?=

SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.NOTPARALLEL:
.PHONY: run check test apiserver upgrade lint sim mutants tutorial partitions terrace java tck shop compose python go proto packages bank orders soak bench bench-released bench-operator manifests freeze release image push deploy undeploy kind-machines kind-cluster kind-up kind-down e2e

ARCH ?= $(subst arm64,aarch64,$(shell uname -m))
TARGET := $(ARCH)-unknown-linux-gnu
BUILD := $(or $(CARGO_TARGET_DIR),target)
RELEASE := $(BUILD)/$(TARGET)/release
STATIC_BUILD := RUSTFLAGS='-C target-feature=+crt-static' cargo build --locked --release --workspace --exclude terrace-orders --target $(TARGET)
PROGRAMS := --bin terrace --bin terrace-operator --bin terrace-writer
PLATFORM := linux/$(subst x86_64,amd64,$(subst aarch64,arm64,$(ARCH)))
SIM_ARGS = --first $(FIRST) --seeds $(SEEDS) $(if $(FOR_SECONDS),--seconds $(FOR_SECONDS))
ISOLATE := unshare --user --map-root-user --net --mount
PARTITIONS := cargo test --locked --workspace --test usage --test partitions
FULL_DISK := cargo test --locked --workspace --test usage --test full_disk
KIND_TESTS := cargo test --locked --workspace --test usage --test kind
APISERVER_TESTS := cargo test --locked --workspace --test usage --test apiserver
# The oldest Kubernetes that Terrace supports, and the newest that conda-forge has.
KUBERNETES ?= 1.29 1.34
# The kind tests that run outside `make soak`, beside the upgrade.
KIND_FILTER := $(if $(TERRACE_SOAK),,failover:: injection::the_sidecar_is_there machines::draining rollout::a_bad_image laptop:: the_alerts_fire)
ORDERS := cargo test --locked --workspace --test usage --test postgres
MAVEN := mvn --batch-mode --no-transfer-progress --file clients/java
# For `make soak`. Django 6 needs Python 3.12 or later.
NEWER_PYTHON ?= python3.13
KUBECTL ?= kubectl
KIND_KUBECTL = kubectl --context kind-$(KIND_CLUSTER)

need = @for tool in $(1); do command -v $$tool >/dev/null || { echo "make $@ needs $$tool on the PATH" >&2; exit 1; }; done
need-namespaces = @$(ISOLATE) true || { echo "make $@ needs Linux with user namespaces allowed" >&2; exit 1; }
INSTALL := kubectl kustomize manifests/install \
	| sed -e 's|image: terrace:dev|image: $(IMAGE)|' \
		$(if $(PULL_SECRET),-e 's|imagePullSecrets: \[\]|imagePullSecrets: [{name: $(PULL_SECRET)}]|')

run:
	cargo build --locked --package terrace-cli
	@exec $(BUILD)/debug/terrace dev $(ARGS)

# After an edit: the format, the unit tests, and a few seeds of the simulation and of the operator's model.
check:
	cargo fmt --all --check
	cargo test --locked --workspace --quiet --lib --bin terrace-operator -- --skip every_mutant $(ARGS)

test:
	cargo test --locked --workspace $(ARGS)

# `--all-targets` leaves out the suites that have a target of their own.
lint:
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --workspace --test '*' -- -D warnings

# On Linux it shares the build of the image and the benchmark.
sim:
ifeq ($(shell uname -sm),Linux $(ARCH))
	$(STATIC_BUILD) --bin terrace-sim
	$(RELEASE)/terrace-sim $(SIM_ARGS)
else
	cargo run --locked --release --bin terrace-sim -- $(SIM_ARGS)
endif

# Plants each bug of node/mutant in turn, and fails unless the simulation catches it.
mutants:
	cargo test --locked --workspace --test usage --test mutants -- --nocapture every_mutant

tutorial:
	$(call need,bash curl)
	cargo test --locked --workspace --test usage --test tutorial the_steps

# In namespaces of its own, so it needs no root and cannot touch the machine's network or mounts.
partitions:
	$(call need,unshare nsenter ip mount)
	$(need-namespaces)
	$(PARTITIONS) --test full_disk --no-run
	$(ISOLATE) $(PARTITIONS) --offline $(ARGS)
	$(ISOLATE) $(FULL_DISK) --offline $(ARGS)

define need-apiserver
$(call need,micromamba openssl unshare ip mount)
$(need-namespaces)
$(APISERVER_TESTS) --no-run
endef

apiserver:
	$(need-apiserver)
	for version in $(KUBERNETES); do \
		e2e/with-apiserver $$version $(APISERVER_TESTS) --offline -- --test-threads 1 --skip upgrade:: $(ARGS); \
	done

# From the last release and back, on real processes. `make e2e` does the same on kind.
upgrade:
	$(need-apiserver)
	$(MAKE) released
	e2e/with-apiserver $(lastword $(KUBERNETES)) $(APISERVER_TESTS) --offline -- --test-threads 1 upgrade:: $(ARGS)

# The program that the clients' tests start. Built as `make test` builds it, so that nothing is compiled twice.
terrace:
	cargo test --locked --workspace --test usage --no-run

java tck shop python go proto: export TERRACE_BIN = $(abspath $(BUILD))/debug/terrace

java:
	$(call need,java mvn)
	$(MAKE) terrace
	$(MAVEN) verify $(ARGS)

# The JCache compatibility kit.
tck:
	$(call need,java mvn)
	$(MAKE) terrace
	$(MAVEN) -Ptck --projects jcache/tck --also-make test $(ARGS)
	@cat clients/java/jcache/tck/target/kit-summary.txt

# One app on Ehcache and on Terrace, and a rolling deploy of it.
shop:
	$(call need,java mvn)
	$(MAKE) terrace
	examples/shop/check

compose:
	$(call need,docker curl)
	$(MAKE) image
	examples/compose/check

python:
	$(call need,$(or $(PYTHON),python3) git)
	$(MAKE) terrace
	clients/python/check $(ARGS)

go:
	$(call need,go git buf)
	$(MAKE) terrace
	clients/go/check $(ARGS)

proto:
	$(call need,buf grpcurl)
	$(MAKE) terrace
	proto/check

packages:
	$(call need,git)
	clients/rust/check

.PHONY: compat compat-cross audit workflows

# The clients' API, against that of the commit in compat/released. ARGS picks languages.
compat:
	compat/clients $(ARGS)

# The released clients with today's program, and today's clients with the released one.
compat-cross:
	$(call need,git go java mvn python3)
	$(MAKE) terrace released
	TERRACE_BIN=$(BUILD)/debug/terrace RELEASED_TERRACE_BIN=$(BUILD)/released/debug/terrace compat/cross

# It fetches the RustSec advisories.
audit:
	$(call need,cargo-deny)
	cargo deny --locked check advisories sources

# Without shellcheck, actionlint would pass over the workflows' scripts.
workflows:
	$(call need,actionlint shellcheck)
	actionlint
	shellcheck --external-sources compat/{clients,cross} compat/client-api/*.sh packaging/{auditable,check,cli,clients,sbom} \
		examples/{compose,shop}/check
	packaging/check

bank:
	$(call need,java mvn)
	cargo build --locked --package terrace-cli
	@TERRACE_BIN=$(abspath $(BUILD))/debug/terrace exec examples/bank/run $(ARGS)

orders:
	$(ORDERS) --no-run
	examples/orders/with-postgres $(ORDERS) --offline -- --nocapture

# The long variants of the simulation, the model and the fault tests, and the suites that are too slow for every change.
soak: export TERRACE_SOAK = 1
soak:
	$(call need,$(NEWER_PYTHON))
	cargo test --locked --workspace --test usage --bin terrace-operator --test simulation --test processes $(ARGS)
	cargo test --locked --workspace --lib --bins --test usage --test migrate fuzz_
	$(MAKE) partitions orders packages compat compat-cross ARGS=
	$(MAKE) java ARGS='-Dtest=ManyRegionsTest'
	$(MAKE) python PYTHON=$(NEWER_PYTHON) ARGS=
	$(MAKE) bench ARGS=--tiny
	$(MAKE) compose e2e ARGS=

bench:
	$(call need,redis-server redis-benchmark memcached java mvn)
	@[ "$$(uname -s)" = Linux ] || { echo "make bench reads /proc, and needs Linux" >&2; exit 1; }
	$(STATIC_BUILD)
	$(MAVEN) --quiet -Pbench --projects :terrace-bench --also-make package -Dmaven.test.skip
	ulimit -n 4096; $(RELEASE)/terrace-bench $(ARGS)

# Today's speed beside that of the last release.
bench-released:
	@[ "$$(uname -s)" = Linux ] || { echo "make $@ reads /proc, and needs Linux" >&2; exit 1; }
	$(STATIC_BUILD)
	compat/build-released $(TARGET)
	$(RELEASE)/terrace-bench --beside $(BUILD)/released/$(TARGET)/release/terrace $(ARGS)

bench-operator: KIND_CLUSTER = terrace-bench
bench-operator:
	$(call need,docker kind kubectl)
	kind delete cluster --name $(KIND_CLUSTER)
	$(MAKE) kind-cluster KIND_CLUSTER=$(KIND_CLUSTER)
	$(STATIC_BUILD) --bin terrace-bench
	KIND_CLUSTER=$(KIND_CLUSTER) $(RELEASE)/terrace-bench --only operator $(ARGS)
	kind delete cluster --name $(KIND_CLUSTER)

manifests:
	$(call need,helm)
	cargo run --locked --package terrace-crds --bin crdgen
	manifests/render > manifests/install/terrace.yaml

# At a release: what later builds are checked against.
freeze:
	$(call need,buf git)
	@git diff --quiet HEAD || { echo "make $@ records the commit HEAD, so commit your changes first" >&2; exit 1; }
	$(MAKE) test proto
	git rev-parse --short HEAD > compat/released
	buf build proto --exclude-source-info --output proto/released.binpb
	cp crds/cachecluster.yaml crds/tests/released.yaml
	FREEZE=1 cargo test --locked --workspace --test usage --test public_api
	FREEZE=1 cargo test --locked --workspace --test usage --test processes fixtures::
	FREEZE=1 $(MAKE) apiserver KUBERNETES=$(lastword $(KUBERNETES)) ARGS=released::

# The programs of the last release, for the tests that run them beside today's.
.PHONY: released
released:
	compat/build-released

# Static Linux binaries. On another system, or for another ARCH, they are built in a Rust container.
release:
ifeq ($(shell uname -sm),Linux $(ARCH))
	$(STATIC_BUILD) $(PROGRAMS)
else
	$(call need,docker)
	docker run --rm --platform $(PLATFORM) -v "$(CURDIR)":/src -w /src -v terrace-cargo:/usr/local/cargo/registry \
		-e CARGO_TARGET_DIR=/src/target/linux rust:1.95 sh -c "$(STATIC_BUILD) $(PROGRAMS)"
	mkdir -p $(RELEASE)
	cp target/linux/$(TARGET)/release/terrace{,-operator,-writer} $(RELEASE)/
endif

image:
	$(call need,docker)
	$(MAKE) release
	mkdir -p $(BUILD)/image
	cp $(RELEASE)/terrace{,-operator,-writer} $(BUILD)/image/
	docker build --platform $(PLATFORM) --file Dockerfile --tag $(IMAGE) $(BUILD)/image

push:
	@[ "$(IMAGE)" != terrace:dev ] || { echo "make push needs IMAGE=REGISTRY/terrace:TAG" >&2; exit 1; }
	$(MAKE) image
	docker push $(IMAGE)

deploy:
	$(call need,kubectl)
	$(INSTALL) | $(KUBECTL) apply -f -
	$(KUBECTL) --namespace terrace-system rollout status deployment/terrace-operator --timeout 5m

# Removing the CRD would delete every cache, so they have to be deleted on purpose first.
undeploy:
	$(call need,kubectl)
	@left=$$($(KUBECTL) get cacheclusters --all-namespaces --no-headers 2>/dev/null || true); \
		[ -z "$$left" ] || { printf 'delete these CacheClusters first:\n%s\n' "$$left" >&2; exit 1; }
	$(INSTALL) | $(KUBECTL) delete --ignore-not-found -f -

kind-machines:
	$(call need,docker kind kubectl)
	$(MAKE) image
	kind get clusters | grep -x $(KIND_CLUSTER) >/dev/null || \
		kind create cluster --name $(KIND_CLUSTER) --config e2e/kind.yaml --wait 3m $(if $(KIND_NODE_IMAGE),--image $(KIND_NODE_IMAGE))
	kind load docker-image --name $(KIND_CLUSTER) $(IMAGE)

kind-cluster: kind-machines
	$(MAKE) deploy KUBECTL='$(KIND_KUBECTL)'

kind-up: kind-cluster
	$(KIND_KUBECTL) apply -f manifests/examples
	$(KIND_KUBECTL) wait --for condition=Ready cachecluster/shop --timeout 3m
	$(KIND_KUBECTL) rollout status deployment/counter --timeout 3m
	@printf '\nTry:\n  %s\n  %s\n  %s\n  %s\n' 'kubectl get cacheclusters,pods' 'kubectl logs -f deployment/counter -c app' \
		'kubectl delete pod shop-0-0 shop-1-0' 'make kind-down'

kind-down:
	$(call need,kind)
	kind delete cluster --name $(KIND_CLUSTER)

# On a cluster of its own, which stays after a failure for a look around.
e2e: KIND_CLUSTER = terrace-e2e
e2e:
	$(call need,docker kind kubectl helm openssl prometheus promtool)
	@manifests/render | cmp -s - manifests/install/terrace.yaml || { echo "run make manifests" >&2; exit 1; }
	$(KIND_TESTS) --no-run
	kind delete cluster --name $(KIND_CLUSTER)
	$(MAKE) kind-machines KIND_CLUSTER=$(KIND_CLUSTER)
	docker build --platform $(PLATFORM) --file e2e/Dockerfile --tag terrace-writer:dev $(BUILD)/image
	docker tag $(IMAGE) terrace-next:dev
	kind load docker-image --name $(KIND_CLUSTER) terrace-writer:dev terrace-next:dev
ifeq ($(shell uname -sm),Linux $(ARCH))
	compat/build-released $(TARGET)
	docker build --file Dockerfile --tag terrace-released:dev $(BUILD)/released/$(TARGET)/release
	docker build --file e2e/Dockerfile --tag terrace-released-writer:dev $(BUILD)/released/$(TARGET)/release
	kind load docker-image --name $(KIND_CLUSTER) terrace-released:dev terrace-released-writer:dev
	KIND_CLUSTER=$(KIND_CLUSTER) $(KIND_TESTS) -- upgrade::
else
	@echo "NOT RUN: the upgrade test needs the last release's static programs, which are built only on Linux" >&2
endif
	$(MAKE) deploy KUBECTL='$(KIND_KUBECTL)'
	KIND_CLUSTER=$(KIND_CLUSTER) $(KIND_TESTS) -- --test-threads 2 --skip helm:: --skip upgrade:: $(or $(ARGS),$(KIND_FILTER))
	KIND_CLUSTER=$(KIND_CLUSTER) $(KIND_TESTS) -- --test-threads 1 --ignored $(or $(ARGS),$(KIND_FILTER))
ifdef TERRACE_SOAK
	[ "$$(uname -s)" != Linux ] || $(STATIC_BUILD) --bin terrace-bench
	[ "$$(uname -s)" != Linux ] || KIND_CLUSTER=$(KIND_CLUSTER) $(RELEASE)/terrace-bench --tiny --only operator
	$(KIND_KUBECTL) delete cacheclusters --all --all-namespaces
	$(MAKE) undeploy KUBECTL='$(KIND_KUBECTL)'
	KIND_CLUSTER=$(KIND_CLUSTER) $(KIND_TESTS) -- helm::
endif
	kind delete cluster --name $(KIND_CLUSTER)
