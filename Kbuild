# SPDX-License-Identifier: GPL-2.0

obj-m := tpot.o
tpot-y := $(addprefix kmod/, addr.o bridge.o config.o deliver.o expire.o \
	flow.o gro.o handshake.o hooks.o main.o memo.o netlink.o node.o \
	packet.o path.o policy.o proxy.o receive.o report.o routes.o send.o \
	socket.o source.o stats.o wire.o)

ifdef TPOT_UNBUILT
tpot-y := kmod/unbuilt.o
endif

ccflags-y := -I$(src)/kmod -I$(obj)/kmod

quiet_cmd_features = PROBE   $@
      cmd_features = $(CONFIG_SHELL) $< $(CC) $(NOSTDINC_FLAGS) \
	$(LINUXINCLUDE) $(KBUILD_CPPFLAGS) $(KBUILD_CFLAGS) > $@

targets += kmod/features.h
$(obj)/kmod/features.h: $(src)/kmod/features.sh FORCE
	$(call if_changed,features)

$(addprefix $(obj)/,$(tpot-y)): $(obj)/kmod/features.h
