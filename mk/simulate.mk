# The simulation: see docs/simulation.md.

SIMULATION := -p zmodem-core --test simulation
SMALL_BUILD := --no-default-features
CAMPAIGN := -- --nocapture campaign
SLOW_TESTS := an_endless_subpacket goodput_matches repeats_one_header however_long_the_round_trip
CARGO_MUTANTS := build/tools/bin/cargo-mutants
MUTATE = CARGO_PROFILE_TEST_DEBUG=0 $(CARGO_MUTANTS) mutants -p zmodem-core $(MUTANTS_FLAGS)

.PHONY: simulate simulate-small simulate-unfixed mutants replay replay-small test-small strace

simulate simulate-small: SESSIONS ?= 5000000
simulate:
	SESSIONS=$(SESSIONS) $(CARGO) test --profile checked $(SIMULATION) $(CAMPAIGN)

simulate-small:
	SESSIONS=$(SESSIONS) $(CARGO) test --profile checked $(SIMULATION) $(SMALL_BUILD) $(CAMPAIGN)

simulate-unfixed: $(VENV)/ready
	$(VENV)/bin/pytest -q -s --timeout=900 tests/unfixed.py

$(CARGO_MUTANTS):
	$(CARGO) install -q --locked --debug --root build/tools cargo-mutants

# Pacing has unit tests of its own. Recovery needs the scripted peers and the simulation.
mutants: $(CARGO_MUTANTS) peers
	-CARGO_PROFILE_TEST_OPT_LEVEL=0 $(MUTATE) -o build/mutants-pacing -f '**/protocol/pacing/*.rs' -C --lib -- pacing
	-$(MUTATE) -o build/mutants-recovery -f '**/recovery.rs' -C --test=suite -C --test=simulation -- -- \
		$(addprefix --skip=,$(SLOW_TESTS))

replay:
	SEED=$(or $(SEED),$(error give a SEED)) $(CARGO) test -q $(SIMULATION) $(CAMPAIGN)

replay-small:
	SEED=$(or $(SEED),$(error give a SEED)) $(CARGO) test -q $(SIMULATION) $(SMALL_BUILD) $(CAMPAIGN)

test-core: test-small
test-small:
	$(CARGO) test -q $(SIMULATION) $(SMALL_BUILD)

# The tests of files watch the order of syncs, and make them fail.
test-ready test-core: strace
strace:
	mk/need strace:strace
