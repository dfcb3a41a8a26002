/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Who gets the last descriptors. New trips upstream stop at 15/16 of the limit,
 * so that hits go on. New clients stop at 31/32, and the rest is for transfers
 * that are under way, the disk and the control socket.
 */
#ifndef TPOT_IO_DESCRIPTORS_H
#define TPOT_IO_DESCRIPTORS_H

#include <stdbool.h>

/* Reads the limit, and returns it. Until then everything is allowed. */
unsigned int descriptors_review(void);

/* From 7/8 on: whoever can go around the agent had better do so. */
bool descriptors_are_short(void);

bool descriptors_allow_trip(void);

/* @fd has just been accepted. */
bool descriptors_allow_client(int fd);

#endif
