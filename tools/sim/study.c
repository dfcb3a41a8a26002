// SPDX-License-Identifier: GPL-2.0-or-later
#include "study.h"

#include <assert.h>
#include <errno.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "curves.h"

#define TABLES_MAX 8
#define LABEL_MAX 80

/* In pixels */
#define MARGIN 16
#define ROW 22
#define LETTER 7
#define BAR_MAX 110
#define PANEL_WIDTH 200

struct table {
	const char *key;
	const char *title;
	const struct column *columns;
	size_t count;
	json_t *rows;
	int label_width;
	const struct axes *axes; /* if it is drawn as curves */
};

struct findings {
	struct table tables[TABLES_MAX];
	size_t count;
};

const struct study *study_find(const char *name)
{
	const struct study *const *each = studies;

	while (*each && strcmp((*each)->name, name) != 0)
		each++;
	return *each;
}

void findings_table(struct findings *findings, const char *key,
		    const char *title, const struct column *columns,
		    size_t count)
{
	assert(findings->count < TABLES_MAX);
	findings->tables[findings->count++] =
		(struct table){ key, title, columns, count, must(json_array()),
				0,   NULL };
}

void findings_curves(struct findings *findings, const struct axes *axes)
{
	findings->tables[findings->count - 1].axes = axes;
}

void findings_row(struct findings *findings, const double *values,
		  const char *label_format, ...)
{
	struct table *table = &findings->tables[findings->count - 1];
	char label[LABEL_MAX];
	va_list args;
	json_t *row;

	va_start(args, label_format);
	vsnprintf(label, sizeof(label), label_format, args);
	va_end(args);
	if ((int)strlen(label) > table->label_width)
		table->label_width = (int)strlen(label);
	row = must(json_pack("{ss}", "case", label));
	for (size_t i = 0; i < table->count; i++)
		json_object_set_new(row, table->columns[i].key,
				    isfinite(values[i]) ? json_real(values[i]) :
							  json_null());
	json_array_append_new(table->rows, row);
}

static const char *label_at(const struct table *table, size_t row)
{
	return json_string_value(
		json_object_get(json_array_get(table->rows, row), "case"));
}

static double value_at(const struct table *table, size_t row,
		       const struct column *column)
{
	json_t *value =
		json_object_get(json_array_get(table->rows, row), column->key);

	return json_is_real(value) ? json_real_value(value) : NAN;
}

static void print_table(const struct table *table)
{
	const struct column *end = table->columns + table->count;

	printf("%s\n%*s", table->title, table->label_width, "");
	for (const struct column *at = table->columns; at < end; at++)
		printf("  %8s", at->heading);
	for (size_t row = 0; row < json_array_size(table->rows); row++) {
		printf("\n%-*s", table->label_width, label_at(table, row));
		for (const struct column *at = table->columns; at < end; at++) {
			int width = (int)fmax(8, (double)strlen(at->heading));
			double value = value_at(table, row, at);

			if (isnan(value))
				printf("  %*s", width, "-");
			else
				printf("  %*.*f", width, at->decimals, value);
		}
	}
	putchar('\n');
}

static void print_json(const struct study *study,
		       const struct findings *findings)
{
	json_t *tables = must(json_object());

	for (size_t i = 0; i < findings->count; i++) {
		const struct table *table = &findings->tables[i];

		json_object_set_new(tables, table->key,
				    json_pack("{ss sO}", "title", table->title,
					      "rows", table->rows));
	}
	text_json(must(
		json_pack("{ss so}", "study", study->name, "tables", tables)));
	putchar('\n');
}

static void draw_text(FILE *out, double x, int y, bool is_bold,
		      const char *text)
{
	fprintf(out, "<text x=\"%.1f\" y=\"%d\"%s>", x, y + 12,
		is_bold ? " font-weight=\"bold\"" : "");
	for (; *text; text++)
		fprintf(out, strchr("<>&", *text) ? "&#%d;" : "%c", *text);
	fputs("</text>\n", out);
}

/* A bar for each row, from zero. */
static void draw_column(FILE *out, const struct table *table,
			const struct column *column, int x, int y)
{
	size_t rows = json_array_size(table->rows);
	char text[LABEL_MAX];
	double largest = 0;

	for (size_t row = 0; row < rows; row++)
		largest = fmax(largest, value_at(table, row, column));
	draw_text(out, x, y, false, column->heading);
	for (size_t row = 0; row < rows; row++) {
		double value = value_at(table, row, column);
		double width = fmax(1, largest ? value / largest * BAR_MAX : 0);

		y += ROW;
		if (isnan(value))
			continue;
		fprintf(out,
			"<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"14\" fill=\"#1f66c1\"/>",
			x, y, width);
		snprintf(text, sizeof(text), "%.*f", column->decimals, value);
		draw_text(out, x + width + 6, y, false, text);
	}
}

static int column_x(const struct table *table, size_t index)
{
	return 2 * MARGIN + table->label_width * LETTER +
	       (int)index * PANEL_WIDTH;
}

static int height_of(const struct table *table)
{
	if (table->axes)
		return ROW + CURVES_HEIGHT;
	return ((int)json_array_size(table->rows) + 3) * ROW;
}

static void draw_table(FILE *out, const struct table *table, int y)
{
	draw_text(out, MARGIN, y, true, table->title);
	if (table->axes) {
		curves_draw(out, table->axes, table->columns, table->count,
			    table->rows, y + ROW);
		return;
	}
	for (size_t row = 0; row < json_array_size(table->rows); row++)
		draw_text(out, MARGIN, y + ((int)row + 2) * ROW, false,
			  label_at(table, row));
	for (size_t i = 0; i < table->count; i++)
		draw_column(out, table, &table->columns[i], column_x(table, i),
			    y + ROW);
}

static bool draw(const struct findings *findings, const char *path)
{
	const struct table *end = findings->tables + findings->count;
	FILE *out = fopen(path, "w");
	double width = 0;
	int y = MARGIN;

	if (!out)
		return text_fail(false, "%s: %s", path, strerror(errno));
	for (const struct table *at = findings->tables; at < end; at++) {
		width = fmax(width,
			     at->axes ? CURVES_WIDTH : column_x(at, at->count));
		width = fmax(width, (double)strlen(at->title) * (LETTER + 1));
		y += height_of(at);
	}
	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%d\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#202124\">\n",
		width, y);
	fputs("<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n", out);
	y = MARGIN;
	for (const struct table *at = findings->tables; at < end; at++) {
		draw_table(out, at, y);
		y += height_of(at);
	}
	fputs("</svg>\n", out);
	if (ferror(out) | fclose(out))
		return text_fail(false, "%s: %s", path, strerror(errno));
	return true;
}

bool study_run(const struct study *study, const struct options *options)
{
	struct findings findings = {};
	bool is_done = study->run(&findings, options);

	if (is_done && options->json)
		print_json(study, &findings);
	for (size_t i = 0; is_done && !options->json && i < findings.count;
	     i++) {
		if (i)
			putchar('\n');
		print_table(&findings.tables[i]);
	}
	is_done = is_done && (!options->svg || draw(&findings, options->svg));
	while (findings.count)
		json_decref(findings.tables[--findings.count].rows);
	return is_done;
}
