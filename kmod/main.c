// SPDX-License-Identifier: GPL-2.0
/* Translucent proxying of TCP. docs/internals/kmod.md is the map. */

#include <linux/module.h>

#include "flow.h"
#include "netlink.h"
#include "node.h"
#include "tunnel.h"

unsigned int tpot_net_id __read_mostly;

static int __net_init tpot_net_init(struct net *net)
{
	struct tpot_net *tn = tpot_net(net);

	tn->stats = alloc_percpu(struct tpot_stats);
	if (!tn->stats)
		return -ENOMEM;

	tn->net = net;
	mutex_init(&tn->lock);
	INIT_DELAYED_WORK(&tn->expire, tpot_expire_work);
	return 0;
}

static void __net_exit tpot_net_pre_exit(struct net *net)
{
	struct tpot_net *tn = tpot_net(net);

	mutex_lock(&tn->lock);
	tpot_node_destroy(tn);
	tpot_config_clear(&tn->owned, ~0UL);
	tpot_config_clear(&tn->lasting, ~0UL);
	mutex_unlock(&tn->lock);
	cancel_delayed_work_sync(&tn->expire);
}

static void __net_exit tpot_net_exit(struct net *net)
{
	free_percpu(tpot_net(net)->stats);
}

static struct pernet_operations tpot_net_ops = {
	.init = tpot_net_init,
	.pre_exit = tpot_net_pre_exit,
	.exit = tpot_net_exit,
	.id = &tpot_net_id,
	.size = sizeof(struct tpot_net),
};

static int __init tpot_init(void)
{
	int err;

	err = tpot_flow_cache_create();
	if (err)
		return err;
	err = register_pernet_subsys(&tpot_net_ops);
	if (err)
		goto destroy_cache;
	err = tpot_ipip_register();
	if (err)
		goto unregister_net;
	err = tpot_netlink_register();
	if (err)
		goto unregister_ipip;
	return 0;

unregister_ipip:
	tpot_ipip_unregister();
unregister_net:
	unregister_pernet_subsys(&tpot_net_ops);
destroy_cache:
	tpot_flow_cache_destroy();
	return err;
}

static void __exit tpot_exit(void)
{
	tpot_netlink_unregister();
	tpot_ipip_unregister();
	unregister_pernet_subsys(&tpot_net_ops);
	tpot_flow_cache_destroy();
}

module_init(tpot_init);
module_exit(tpot_exit);

/* No netlink alias: asking whether the module is there must not load it. */
MODULE_DESCRIPTION("Translucent proxying of TCP");
MODULE_LICENSE("GPL");
MODULE_VERSION("0.1.0");
