# SPDX-License-Identifier: GPL-2.0-or-later
# Man pages and shell completion, from each program's --help and from docs/.

COMMANDS := tpotd tpotctl tpot-trace tpot-sim
MAN_PAGES := $(patsubst dist/%.md,$(BUILD)/%,$(wildcard dist/man/*.md))
BASH_COMPLETION := $(COMMANDS:%=$(BUILD)/bash/%)
ZSH_COMPLETION := $(COMMANDS:%=$(BUILD)/zsh/_%)

.PHONY: manual manual-deps
manual: $(MAN_PAGES) $(BASH_COMPLETION) $(ZSH_COMPLETION)

deps: manual-deps
manual-deps:
	@mk/deps manual

$(MAN_PAGES): $(BUILD)/%: dist/%.md dist/manpage dist/usage.py lib/tpot.h \
		$(wildcard docs/*/*.md) $(COMMANDS:%=$(BUILD)/%)
	@command -v lowdown >/dev/null || \
		{ echo "man pages need lowdown: run mk/deps manual" >&2; exit 1; }
	@mkdir -p $(@D)
	dist/manpage $(BUILD) $(VERSION) $< >$@.new && mv $@.new $@

$(BASH_COMPLETION): $(BUILD)/bash/%: $(BUILD)/% dist/completion dist/usage.py
	@mkdir -p $(@D)
	dist/completion bash $< >$@.new && mv $@.new $@

$(ZSH_COMPLETION): $(BUILD)/zsh/_%: $(BUILD)/% dist/completion dist/usage.py
	@mkdir -p $(@D)
	dist/completion zsh $< >$@.new && mv $@.new $@
