/* SPDX-License-Identifier: GPL-2.0 */
/* Other places to get a miss. Each plugs into proxy/source.h. */
#ifndef TPOT_PEERS_PEERS_H
#define TPOT_PEERS_PEERS_H

#include <stdbool.h>

/* Each does nothing if its section is absent. All run on the main thread. */
struct peer_kind {
	/* Before any other thread starts. Logs why it failed, if it did. */
	bool (*start)(void);
	/* The agent has begun to drain. May be NULL. */
	void (*drain)(void);
	/* Once the others have ended; also if @start failed. May be NULL. */
	void (*stop)(void);
};

bool peers_start(void);
void peers_drain(void);
void peers_stop(void);

#endif
