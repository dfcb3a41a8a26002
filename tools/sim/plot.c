// SPDX-License-Identifier: GPL-2.0-or-later
/* A panel of bars for each measure, each from zero, with SPREAD picked out. */
#include <errno.h>
#include <math.h>
#include <string.h>

#include "report.h"

#define COLUMNS 3
#define PANEL_WIDTH 310
#define LABEL_WIDTH 80
#define BAR_MAX 130
#define ROW 22
#define MARGIN 16
#define HEADING 36

static void draw_panel(FILE *out, const struct outcome *outcome,
		       enum measure measure)
{
	char text[2 * TEXT_UNIT_LEN];
	double largest = 0;
	int y = ROW / 2;

	for (enum policy policy = 0; policy < POLICY_COUNT; policy++)
		if (outcome_has(outcome, policy))
			largest =
				fmax(largest,
				     measure_value(measure,
						   &outcome->results[policy]));
	fprintf(out, "<text font-weight=\"bold\">%s</text>\n",
		measure_name(measure));
	for (enum policy policy = 0; policy < POLICY_COUNT; policy++) {
		double value, width;

		if (!outcome_has(outcome, policy))
			continue;
		value = measure_value(measure, &outcome->results[policy]);
		width = largest ? value / largest * BAR_MAX : 0;
		fprintf(out,
			"<text y=\"%d\">%s</text><rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"%s\"/><text x=\"%.1f\" y=\"%d\">%s</text>\n",
			y + 12, policy_name(policy), LABEL_WIDTH, y,
			fmax(width, 1),
			policy == POLICY_SPREAD ? "#1f66c1" : "#9aa0a6",
			LABEL_WIDTH + width + 6, y + 12,
			measure_text(measure, value, text));
		y += ROW;
	}
}

bool report_as_svg(const struct outcome *outcome, const char *path)
{
	int panel_height =
		(__builtin_popcount(outcome->options->policies) + 2) * ROW;
	int height = HEADING + MARGIN + MEASURE_COUNT / COLUMNS * panel_height;
	int width = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
	FILE *out = fopen(path, "w");

	if (!out)
		return text_fail(false, "%s: %s", path, strerror(errno));
	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#202124\">\n",
		width, height);
	fputs("<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n", out);
	fprintf(out,
		"<text x=\"%d\" y=\"24\" font-size=\"15\">%zu requests for %u objects; less is better</text>\n",
		MARGIN, outcome->load->requests.count,
		outcome->load->object_count);
	for (int measure = 0; measure < MEASURE_COUNT; measure++) {
		fprintf(out, "<g transform=\"translate(%d %d)\">\n",
			MARGIN + measure % COLUMNS * PANEL_WIDTH,
			HEADING + ROW + measure / COLUMNS * panel_height);
		draw_panel(out, outcome, measure);
		fputs("</g>\n", out);
	}
	fputs("</svg>\n", out);
	if (ferror(out) | fclose(out))
		return text_fail(false, "%s: %s", path, strerror(errno));
	return true;
}
