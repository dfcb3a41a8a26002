// SPDX-License-Identifier: GPL-2.0-or-later
#include "curves.h"

#include <math.h>
#include <stdlib.h>

/* In pixels */
#define LEFT 64
#define TOP 28
#define WIDTH 480
#define HEIGHT 220
#define LEGEND (LEFT + WIDTH + 28)
#define ROW 22

struct frame {
	FILE *out;
	const json_t *rows;
	double first, last; /* of x */
	double step, largest; /* of y */
};

static const char *label_at(const struct frame *frame, size_t row)
{
	return json_string_value(
		json_object_get(json_array_get(frame->rows, row), "case"));
}

static double x_at(const struct frame *frame, size_t row)
{
	return strtod(label_at(frame, row), NULL);
}

static const json_t *y_at(const struct frame *frame, size_t row,
			  const struct column *column)
{
	return json_object_get(json_array_get(frame->rows, row), column->key);
}

static double across(const struct frame *frame, double x)
{
	return LEFT +
	       WIDTH * log(x / frame->first) / log(frame->last / frame->first);
}

static double down(const struct frame *frame, double y)
{
	return TOP + HEIGHT * (1 - y / frame->largest);
}

/* From zero, in at most six steps of 1, 2 or 5 times a power of ten. */
static void fit(struct frame *frame, const struct column *columns, size_t count)
{
	size_t rows = json_array_size(frame->rows);
	double largest = 1e-9, power;

	for (size_t i = 0; i < rows * count; i++)
		largest = fmax(largest,
			       json_real_value(y_at(frame, i / count,
						    &columns[i % count])));
	power = pow(10, ceil(log10(largest / 6)));
	frame->step = power / 5 * 6 >= largest ? power / 5 :
		      power / 2 * 6 >= largest ? power / 2 :
						 power;
	frame->largest = ceil(largest / frame->step) * frame->step;
	frame->first = x_at(frame, 0);
	frame->last = x_at(frame, rows - 1);
}

static void draw_axes(const struct frame *frame, const struct axes *axes)
{
	size_t rows = json_array_size(frame->rows);
	size_t stride = rows > 8 ? 2 : 1;

	for (int i = 0; i <= lround(frame->largest / frame->step); i++) {
		double y = down(frame, i * frame->step);

		fprintf(frame->out,
			"<path d=\"M%d %.1fh%d\" stroke=\"#dadce0\"/><text x=\"%d\" y=\"%.1f\" text-anchor=\"end\">%g</text>\n",
			LEFT, y, WIDTH, LEFT - 10, y + 4, i * frame->step);
	}
	for (size_t row = 0; row < rows; row += stride)
		fprintf(frame->out,
			"<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
			across(frame, x_at(frame, row)), TOP + HEIGHT + 20,
			label_at(frame, row));
	fprintf(frame->out,
		"<text x=\"16\" y=\"12\">%s</text><text x=\"%d\" y=\"%d\" text-anchor=\"middle\">%s</text>\n",
		axes->y, LEFT + WIDTH / 2, TOP + HEIGHT + 40, axes->x);
}

static void draw_dot(FILE *out, double x, double y, const char *colour)
{
	fprintf(out,
		"<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3.5\" fill=\"%s\"/>\n", x,
		y, colour);
}

static void draw_pair(const struct frame *frame, const struct column *pair,
		      const char *colour)
{
	size_t rows = json_array_size(frame->rows);

	fprintf(frame->out, "<polyline fill=\"none\" stroke=\"%s\" points=\"",
		colour);
	for (size_t row = 0; row < rows; row++)
		if (json_is_real(y_at(frame, row, &pair[1])))
			fprintf(frame->out, "%.1f,%.1f ",
				across(frame, x_at(frame, row)),
				down(frame, json_real_value(y_at(frame, row,
								 &pair[1]))));
	fputs("\"/>\n", frame->out);
	for (size_t row = 0; row < rows; row++)
		if (json_is_real(y_at(frame, row, pair)))
			draw_dot(frame->out, across(frame, x_at(frame, row)),
				 down(frame,
				      json_real_value(y_at(frame, row, pair))),
				 colour);
}

void curves_draw(FILE *out, const struct axes *axes,
		 const struct column *columns, size_t count, const json_t *rows,
		 int top)
{
	static const char *const colours[] = { "#5f6368", "#1f66c1", "#d9730d",
					       "#188038", "#a142f4" };
	struct frame frame = { .out = out, .rows = rows };
	int y = TOP;

	fit(&frame, columns, count);
	fprintf(out, "<g transform=\"translate(0 %d)\">\n", top);
	draw_axes(&frame, axes);
	for (size_t i = 0; i < count / 2; i++, y += ROW) {
		const char *colour =
			colours[i % (sizeof(colours) / sizeof(*colours))];

		draw_pair(&frame, &columns[2 * i], colour);
		draw_dot(out, LEGEND, y, colour);
		fprintf(out, "<text x=\"%d\" y=\"%d\">%s</text>\n", LEGEND + 12,
			y + 4, columns[2 * i].heading);
	}
	fprintf(out,
		"<text x=\"%d\" y=\"%d\">dots are simulated;</text><text x=\"%d\" y=\"%d\">lines are the formulas</text></g>\n",
		LEGEND - 4, y + ROW, LEGEND - 4, y + 2 * ROW - 4);
}
