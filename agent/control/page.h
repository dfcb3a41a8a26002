/* SPDX-License-Identifier: GPL-2.0 */
/* The status page's files, built into the program. */
#ifndef TPOT_CONTROL_PAGE_H
#define TPOT_CONTROL_PAGE_H

extern const char page_html[], page_css[], page_js[];

#endif
