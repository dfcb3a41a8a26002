// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl's command line. */

#include <getopt.h>
#include <signal.h>
#include <string.h>

#include "ctl.h"
#include "keys.h"
#include "remote/remote.h"
#include "urls.h"

#define DEFAULT_SOCKET "/run/tpot/control.sock"

/* What a command takes and needs. The options' are also getopt's values. */
enum {
	ALL = 1 << 8,
	PREFIX = 1 << 9,
	TAG = 1 << 10,
	WAIT = 1 << 11,
	JOBS = 1 << 12,
	HEADER = 1 << 13,
	DECRYPT = 1 << 14,
	PARENT = 1 << 15,
	ADMIN = 1 << 16,
	PUBLISH = 1 << 17,
	DAYS = 1 << 18,
	WORDS = 1 << 19,
	MODULE = 1 << 20,
	REMOTE = 1 << 21, /* it can run on other hosts */
	LISTED = 1 << 22, /* "-" stands for the URLs on standard input */
};

static const struct command {
	const char *name; /* one word or two */
	int (*run)(const struct ctl *ctl);
	int flags;
	const char *usage;
	const char *help;
} commands[] = {
	{ "show", cmd_show, MODULE | REMOTE, "",
	  "the module and the agent on one screen (the default)" },
	{ "set", cmd_set, MODULE | WORDS, " KEY VALUE...",
	  "configure the module in this network namespace" },
	{ "tunnels", cmd_tunnels, MODULE, "", "list the live flows" },
	{ "paths", cmd_paths, MODULE, "",
	  "list known proxies, and what reaches each" },
	{ "stats", cmd_stats, MODULE | ALL | REMOTE, " [--all]",
	  "print the counters; with --all, the zeroes too" },
	{ "traffic", cmd_traffic, REMOTE, "",
	  "say what was saved, and which hosts were not cached and why" },
	{ "monitor", cmd_monitor, MODULE, "",
	  "print the module's events as they happen" },
	{ "object", cmd_object, WORDS | REMOTE, " URL",
	  "say what the agent holds for a URL" },
	{ "list", cmd_list, PREFIX | REMOTE, " [--prefix URL]",
	  "list what the agent holds, in memory and on disk" },
	{ "subscriptions", cmd_subscriptions, REMOTE, "",
	  "list channels to parents and children, with their leases" },
	{ "path", cmd_path, WORDS | REMOTE, " URL",
	  "list the agents from here to a URL's origin" },
	{ "publish", cmd_publish, WORDS | PREFIX | TAG | WAIT | REMOTE | LISTED,
	  " [--wait] URL...|- | --prefix URL | --tag TAG",
	  "at the publisher: say that this has changed" },
	{ "purge", cmd_purge, WORDS | PREFIX | TAG | REMOTE | LISTED,
	  " URL...|- | --prefix URL | --tag TAG", "drop the agent's copies" },
	{ "prefetch", cmd_prefetch, WORDS | JOBS | HEADER,
	  " [--jobs N] [--header FIELD] URL|FILE|-...",
	  "have the agent cache these URLs, or those that a file lists" },
	{ "broadcast", cmd_broadcast, WORDS | REMOTE, " URL...",
	  "at the feed's master: fetch these, and send them to all" },
	{ "keygen", cmd_keygen, WORDS, " FILE",
	  "make a signing key for the feed, and FILE.pub" },
	{ "fleet init", cmd_fleet_init, WORDS | DAYS, " DIR [--days N]",
	  "make a fleet's authorities; clients trust DIR/ca.pem" },
	{ "fleet issue", cmd_fleet_issue,
	  WORDS | DECRYPT | PARENT | ADMIN | PUBLISH | DAYS,
	  " DIR NAME FILE [--decrypt LIST] [--parent LIST] [--admin] [--publish SITE] [--days N]",
	  "write the identity of an agent, a person or a job" },
	{ "fleet show", cmd_fleet_show, WORDS, " FILE|DIR",
	  "say what an identity or a fleet holds, and when it ends" },
	{ "profiles", cmd_profiles, WORDS, " [NAME]",
	  "list the shipped profiles, or print one" },
	{ "reload", cmd_reload, REMOTE, "",
	  "have the agent read its settings again, and say how that went" },
	{ "restart", cmd_restart, REMOTE, "",
	  "start the installed program and settings, and drop nothing" },
	{ "doctor", cmd_doctor, MODULE | ALL, " [--all]",
	  "find what would break interception, and name the fix" },
};

static const struct option options[] = {
	{ "json", no_argument, NULL, 'j' },
	{ "socket", required_argument, NULL, 's' },
	{ "identity", required_argument, NULL, 'i' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ "all", no_argument, NULL, ALL },
	{ "prefix", required_argument, NULL, PREFIX },
	{ "tag", required_argument, NULL, TAG },
	{ "wait", no_argument, NULL, WAIT },
	{ "jobs", required_argument, NULL, JOBS },
	{ "header", required_argument, NULL, HEADER },
	{ "decrypt", required_argument, NULL, DECRYPT },
	{ "parent", required_argument, NULL, PARENT },
	{ "admin", no_argument, NULL, ADMIN },
	{ "publish", required_argument, NULL, PUBLISH },
	{ "days", required_argument, NULL, DAYS },
	{ 0 },
};

static int print_help(void)
{
	const int column = 22;

	printf("Usage: tpotctl [-j] [-s CONTROL_SOCKET] [COMMAND]\n"
	       "       tpotctl [-j] -s [NAME@]HOST:PORT[,...] -i IDENTITY [COMMAND]\n\nCommands:\n");
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		int len = printf("  %s%s", commands[i].name, commands[i].usage);

		if (len >= column) {
			putchar('\n');
			len = 0;
		}
		printf("%*s%s\n", column - len, "", commands[i].help);
	}
	printf("\nKeys for set (lists take commas or spaces; \"none\" clears a key):\n");
	keys_print_help(column);
	printf("\nOptions:\n"
	       "  -j, --json          print JSON\n"
	       "  -s, --socket PATH   the agent's socket (" DEFAULT_SOCKET ")\n"
	       "                      or, with -i, the admin listeners of other hosts\n"
	       "  -i, --identity FILE\n"
	       "                      an administrator's or a publisher's identity\n"
	       "  -h, --help          print this\n"
	       "  -V, --version       print the version\n"
	       "\nExits with 0 on success, 1 on failure and 2 on bad usage.\n");
	return EXIT_SUCCESS;
}

static int run_here(const struct command *command, struct ctl *ctl)
{
	int status;

	if (command->flags & MODULE) {
		ctl->module = tpot_open();
		if (!ctl->module)
			return text_fail(
				EXIT_FAILURE,
				"can't open a netlink socket: %s; run this outside any sandbox that forbids them",
				strerror(errno));
	}
	status = command->run(ctl);
	tpot_close(ctl->module);
	return status;
}

static int run_anywhere(const struct command *command, struct ctl *ctl)
{
	bool is_remote = ctl->identity || remote_is_meant(ctl->socket);

	if (!is_remote)
		return run_here(command, ctl);
	if (!(command->flags & REMOTE))
		return text_fail(
			EXIT_USAGE,
			"'%s' works only on the host where it is run, so it takes neither -i nor -s HOST:PORT",
			command->name);
	if (!ctl->identity || !ctl->socket_given)
		return text_fail(
			EXIT_USAGE,
			"to reach other hosts, give both -s HOST:PORT and -i IDENTITY; 'tpotctl fleet issue' makes an identity");
	return remote_run(ctl, command->run);
}

/* The list is read once, however many hosts are to get it. */
static int run_with_list(const struct command *command, struct ctl *ctl)
{
	int status = EXIT_USAGE;
	struct urls urls;

	if (urls_read(&urls, ctl->argv)) {
		urls.items = must(reallocarray(urls.items, urls.count + 1,
					       sizeof(*urls.items)));
		urls.items[urls.count] = NULL;
		ctl->argv = urls.items;
		ctl->argc = (int)urls.count;
		ctl->has_read_list = true;
		status = run_anywhere(command, ctl);
	}
	urls_free(&urls);
	return status;
}

static int run(const struct command *command, struct ctl *ctl, int given)
{
	if (ctl->argc)
		given |= WORDS;
	if (given & ~command->flags)
		return text_fail(EXIT_USAGE, "usage: tpotctl %s%s",
				 command->name, command->usage);
	if (command->flags & LISTED && ctl->argc == 1 &&
	    !strcmp(ctl->argv[0], "-"))
		return run_with_list(command, ctl);
	return run_anywhere(command, ctl);
}

/* The usage of each command whose first word is @name. */
static int print_group(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strncmp(commands[i].name, name, strlen(name)))
			text_fail(EXIT_USAGE, "usage: tpotctl %s%s",
				  commands[i].name, commands[i].usage);
	return EXIT_USAGE;
}

/* What other programs call our commands. */
static const char *const synonyms[][2] = {
	{ "status", "show" },	  { "info", "show" },	     { "ls", "list" },
	{ "metrics", "stats" },	  { "invalidate", "purge" }, { "ban", "purge" },
	{ "upgrade", "restart" },
};

static int refuse_command(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++)
		if (!strcmp(name, synonyms[i][0]))
			return text_fail(
				EXIT_USAGE,
				"there is no command '%s'; use 'tpotctl %s'",
				name, synonyms[i][1]);
	return text_fail(EXIT_USAGE,
			 "there is no command '%s'; see 'tpotctl --help'",
			 name);
}

static int dispatch(struct ctl *ctl, int given)
{
	const char *name = commands[0].name;
	bool is_group = false;

	if (ctl->argc) {
		name = *ctl->argv++;
		ctl->argc--;
	}
	if (!strcmp(name, "help"))
		return print_help();
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		const char *rest = commands[i].name;
		size_t len = strcspn(rest, " ");

		if (strlen(name) != len || strncmp(name, rest, len) != 0)
			continue;
		if (!rest[len])
			return run(&commands[i], ctl, given);
		is_group = true;
		if (ctl->argc && !strcmp(ctl->argv[0], rest + len + 1)) {
			ctl->argv++;
			ctl->argc--;
			return run(&commands[i], ctl, given);
		}
	}
	return is_group ? print_group(name) : refuse_command(name);
}

static int parse_and_run(int argc, char **argv)
{
	struct ctl ctl = { .socket = DEFAULT_SOCKET };
	int option, given = 0;

	while ((option = getopt_long(argc, argv, ":js:i:hV", options, NULL)) >
	       0) {
		if (option & given & (PREFIX | TAG))
			return text_fail(EXIT_USAGE,
					 "give --prefix or --tag only once");
		if (option & given & (DECRYPT | PARENT | PUBLISH))
			return text_fail(
				EXIT_USAGE,
				"give each list only once, with commas between its items");
		if (option == 's' && remote_is_meant(ctl.socket))
			return text_fail(
				EXIT_USAGE,
				"give -s only once, with commas between the hosts");
		if (option >= ALL)
			given |= option;

		switch (option) {
		case 'j':
			ctl.json = true;
			break;
		case 's':
			ctl.socket = optarg;
			ctl.socket_given = true;
			break;
		case 'i':
			ctl.identity = optarg;
			break;
		case WAIT:
			ctl.wait = true;
			break;
		case ALL:
			ctl.all = true;
			break;
		case PREFIX:
			ctl.prefix = optarg;
			break;
		case TAG:
			ctl.tag = optarg;
			break;
		case JOBS:
			ctl.jobs = optarg;
			break;
		case DECRYPT:
			ctl.decrypt = optarg;
			break;
		case PARENT:
			ctl.parent = optarg;
			break;
		case ADMIN:
			ctl.admin = true;
			break;
		case PUBLISH:
			ctl.publish = optarg;
			break;
		case DAYS:
			ctl.days = optarg;
			break;
		case HEADER:
			if (ctl.header_count == CTL_HEADERS_MAX)
				return text_fail(EXIT_USAGE,
						 "give at most %d headers",
						 CTL_HEADERS_MAX);
			ctl.headers[ctl.header_count++] = optarg;
			break;
		case 'h':
			return print_help();
		case 'V':
			puts("tpotctl " TPOT_VERSION);
			return EXIT_SUCCESS;
		default:
			return text_bad_option(option, argv);
		}
	}
	ctl.argc = argc - optind;
	ctl.argv = argv + optind;
	return dispatch(&ctl, given);
}

int main(int argc, char **argv)
{
	/* Even if it was ignored, so that "| head" ends us without a complaint. */
	signal(SIGPIPE, SIG_DFL);
	return text_finish(parse_and_run(argc, argv));
}
