// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotd: the caching agent. */

#include <getopt.h>
#include <stdlib.h>

#include "agent.h"
#include "base/log.h"
#include "config/config.h"
#include "restart/launch.h"
#include "restart/supervisor.h"
#include "takeover.h"

#define DEFAULT_CONFIG "/etc/tpot/tpotd.conf"
#define EXIT_USAGE 2

static const char usage[] =
	"Usage: tpotd [-c FILE] [--check]\n"
	"\n"
	"An HTTP cache that finds the other caches on the way to each origin. It runs\n"
	"in the foreground and logs to standard error. SIGHUP reloads its settings, and\n"
	"SIGTERM drains and stops it. \"tpotctl restart\" replaces it and drops nothing.\n"
	"\n"
	"  -c, --config FILE  the settings (default: " DEFAULT_CONFIG ")\n"
	"      --check        validate the file, print the settings in force, and exit\n"
	"  -h, --help         print this, and exit\n"
	"  -V, --version      print the version, and exit\n";

static const struct option options[] = {
	{ "config", required_argument, NULL, 'c' },
	{ "check", no_argument, NULL, 'k' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{},
};

static int run(const char *path, bool only_check)
{
	char error[CONFIG_ERROR_MAX];
	struct config *config = config_load(path, error);
	bool is_ok;

	if (!config) {
		log_line("%s", error);
		return EXIT_FAILURE;
	}
	if (only_check) {
		config_warn_of_folders(config);
		config_print(config, stdout);
		is_ok = !fflush(stdout);
	} else {
		is_ok = takeover_init() && agent_run(path, config);
	}
	config_free(config);
	return is_ok ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	const char *path = DEFAULT_CONFIG;
	bool only_check = false;
	int option;

	while ((option = getopt_long(argc, argv, "c:hV", options, NULL)) !=
	       -1) {
		switch (option) {
		case 'c':
			path = optarg;
			break;
		case 'k':
			only_check = true;
			break;
		case 'h':
			fputs(usage, stdout);
			return EXIT_SUCCESS;
		case 'V':
			puts("tpotd " TPOT_VERSION);
			return EXIT_SUCCESS;
		default:
			log_line("see tpotd --help");
			return EXIT_USAGE;
		}
	}
	if (optind < argc) {
		log_line("unexpected argument '%s'; give the file with -c",
			 argv[optind]);
		return EXIT_USAGE;
	}
	launch_init(argv);
	supervisor_init();
	return run(path, only_check);
}
