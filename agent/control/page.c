// SPDX-License-Identifier: GPL-2.0
#include "control/page.h"

/* The compiler doesn't list these files, so mk/agent.mk does. */
#define EMBED(kind)                                                        \
	asm(".pushsection .rodata\n.globl page_" kind "\npage_" kind ":\n" \
	    ".incbin \"agent/control/page/status." kind "\"\n"             \
	    ".byte 0\n.popsection")

EMBED("html");
EMBED("css");
EMBED("js");
