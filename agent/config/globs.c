// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/globs.h"

#include <stdlib.h>

#include "base/alloc.h"

struct pattern {
	uint32_t at; /* in the text */
	uint32_t value;
};

/* Its label is a lone star, or has none. A node with no children is a match. */
struct node {
	uint32_t label; /* where it is in the text */
	uint32_t len;
	uint32_t least; /* of the values below */
	uint32_t children; /* the first of them; a star comes before the others */
	uint8_t count;
	bool has_star;
};

/* The sorted patterns that are below a node, and where its label starts. */
struct range {
	uint32_t first, end, depth;
};

struct globs {
	char *text; /* the patterns, each ended by NUL */
	size_t len;
	struct pattern *patterns; /* until it is compiled */
	size_t count;
	struct node *nodes;
	char *initials; /* of each node's label */
};

struct search {
	const struct globs *globs;
	const char *end;
	uint32_t best;
};

/* Returns @items, which holds @count, with room for one more. */
static void *make_room(void *items, size_t count, size_t size)
{
	if (count & (count - 1))
		return items;
	return must_have(reallocarray(items, MAX(2 * count, 1), size));
}

struct globs *globs_new(void)
{
	return must_zalloc(sizeof(struct globs));
}

void globs_free(struct globs *globs)
{
	if (!globs)
		return;
	free(globs->text);
	free(globs->patterns);
	free(globs->nodes);
	free(globs->initials);
	free(globs);
}

static void add_byte(struct globs *globs, char c)
{
	globs->text = make_room(globs->text, globs->len, 1);
	globs->text[globs->len++] = c;
}

void globs_add(struct globs *globs, struct str pattern, uint32_t value)
{
	globs->patterns = make_room(globs->patterns, globs->count,
				    sizeof(*globs->patterns));
	globs->patterns[globs->count++] = (struct pattern){ globs->len, value };
	for (size_t i = 0; i < pattern.len; i++)
		if (!i || pattern.p[i] != '*' || pattern.p[i - 1] != '*')
			add_byte(globs, pattern.p[i]);
	add_byte(globs, '\0');
}

static int compare(const void *a, const void *b, void *text)
{
	const char *x = (char *)text + ((const struct pattern *)a)->at;
	const char *y = (char *)text + ((const struct pattern *)b)->at;

	while (*x && *x == *y) {
		x++;
		y++;
	}
	return (*x == '*' ? 0 : (uint8_t)*x) - (*y == '*' ? 0 : (uint8_t)*y);
}

static const char *tail(const struct globs *globs, size_t index, size_t depth)
{
	return globs->text + globs->patterns[index].at + depth;
}

/* The label is what all of @range have in common, up to a star. */
static struct node make_node(const struct globs *globs, struct range range,
			     bool is_root)
{
	const char *first = tail(globs, range.first, range.depth);
	const char *last = tail(globs, range.end - 1, range.depth);
	struct node node = { .label = first - globs->text, .least = GLOB_NONE };

	while (first[node.len] && first[node.len] != '*' &&
	       first[node.len] == last[node.len])
		node.len++;
	if (*first == '*' && !is_root)
		node.len = 1;
	for (size_t i = range.first; i < range.end; i++)
		node.least = MIN(node.least, globs->patterns[i].value);
	return node;
}

/* Takes from @rest the patterns that go on with the same byte as its first. */
static struct range take_child(const struct globs *globs, struct range *rest)
{
	struct range child = *rest;
	char initial = *tail(globs, rest->first, rest->depth);

	while (rest->first < rest->end &&
	       *tail(globs, rest->first, rest->depth) == initial)
		rest->first++;
	child.end = rest->first;
	return child;
}

/* Breadth first, so that each node's children are side by side. */
void globs_compile(struct globs *globs)
{
	struct range *ranges;
	size_t count = 1;

	if (!globs->count)
		return;
	qsort_r(globs->patterns, globs->count, sizeof(*globs->patterns),
		compare, globs->text);
	ranges = must_alloc(sizeof(*ranges));
	ranges[0] = (struct range){ .end = globs->count };
	for (size_t i = 0; i < count; i++) {
		struct range rest = ranges[i];
		struct node node = make_node(globs, rest, !i);
		char next;

		rest.depth += node.len;
		next = *tail(globs, rest.first, rest.depth);
		node.has_star = next == '*';
		node.children = count;
		for (; next && rest.first < rest.end; node.count++) {
			ranges = make_room(ranges, count, sizeof(*ranges));
			ranges[count++] = take_child(globs, &rest);
		}
		globs->nodes = make_room(globs->nodes, i, sizeof(node));
		globs->nodes[i] = node;
		globs->initials = make_room(globs->initials, i, 1);
		globs->initials[i] = globs->text[node.label];
	}
	free(ranges);
	free(globs->patterns);
	globs->patterns = NULL;
}

/* The child, other than a star, whose label starts with @c; or NULL. */
static const struct node *child_for(const struct globs *globs,
				    const struct node *node, char c)
{
	const char *found =
		memchr(globs->initials + node->children + node->has_star, c,
		       node->count - node->has_star);

	return found ? &globs->nodes[found - globs->initials] : NULL;
}

/* Does @run also start anywhere before where it is, from @since on? */
static bool is_repeat(struct str run, const char *since)
{
	for (const char *at = run.p; at > since;)
		if (*--at == *run.p && !memcmp(at, run.p, run.len))
			return true;
	return false;
}

/*
 * These two recurse once for each star in a pattern that the text fits so far.
 * NOLINTBEGIN(misc-no-recursion)
 */
static void follow_star(struct search *search, const struct node *star,
			const char *since);

/*
 * Follows labels from @start, where a star that began at @since has ended. The
 * next star can take in whatever a later start would have skipped, so it is
 * followed only from the first. No star is thus followed twice in a search.
 */
static void follow_labels(struct search *search, const struct node *node,
			  const char *start, const char *since)
{
	const struct globs *globs = search->globs;
	const char *at = start;

	while (node && node->least < search->best &&
	       node->len <= search->end - at &&
	       !memcmp(at, globs->text + node->label, node->len)) {
		at += node->len;
		if (!node->count) {
			search->best = node->least;
			return;
		}
		if (node->has_star &&
		    !is_repeat(str_make(start, at - start), since))
			follow_star(search, &globs->nodes[node->children], at);
		node = child_for(globs, node, *at);
	}
}

static void follow_star(struct search *search, const struct node *star,
			const char *since)
{
	const struct globs *globs = search->globs;
	const char *last = memchr(since, GLOB_END, search->end - since);

	for (const char *at = since; at <= last && star->least < search->best;
	     at++) {
		if (star->count == 1)
			at = memchr(at, globs->initials[star->children],
				    last + 1 - at);
		if (!at)
			return;
		follow_labels(search, child_for(globs, star, *at), at, since);
	}
}

/* NOLINTEND(misc-no-recursion) */

uint32_t globs_find(const struct globs *globs, struct str text)
{
	struct search search = { globs, text.p + text.len, GLOB_NONE };

	follow_labels(&search, globs->nodes, text.p, text.p);
	return search.best;
}
