/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Asks a parent proxy whether it is alive, with an OPTIONS that no proxy passes
 * on. Any answer will do. It runs on the main thread, for parents that are down
 * or have kept a request waiting.
 */
#ifndef TPOT_UPSTREAM_PARENT_PROBE_H
#define TPOT_UPSTREAM_PARENT_PROBE_H

/* An agent's answer to a probe has this field, and so says what it is. */
#define PARENT_AGENT_FIELD "Tpot-Agent"

/* Puts the live config's parents in force. */
void parent_probes_commit(void);
/* Once no other thread runs. */
void parent_probes_stop(void);

#endif
