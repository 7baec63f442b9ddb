check_PROGRAMS += bench/campaign/campaign bench/campaign/workload
bench_campaign_campaign_SOURCES = bench/campaign/campaign.c bench/campaign/tally.h
bench_campaign_campaign_CPPFLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/bench/lib
bench_campaign_workload_SOURCES = bench/campaign/workload.c bench/campaign/site.c \
	bench/campaign/site.h bench/campaign/places.h bench/campaign/tally.h
bench_campaign_workload_CPPFLAGS = $(bench_campaign_campaign_CPPFLAGS)
bench_campaign_workload_LDADD = liball.la

campaign: rrmm$(EXEEXT) bench/campaign/campaign$(EXEEXT) bench/campaign/workload$(EXEEXT)
	@$(MKDIR_P) bench-output
	@cd bench-output && ../bench/campaign/campaign $(CAMPAIGNFLAGS) ../rrmm ../bench/campaign/workload
	@set -- $(CAMPAIGNFLAGS); test $$# != 0 || $(MAKE) $(AM_MAKEFLAGS) -s campaign-steps
	@set -- $(CAMPAIGNFLAGS); test $$# != 0 || $(MAKE) $(AM_MAKEFLAGS) -s campaign-protect
PHONY_TARGETS += campaign campaign-steps

check_PROGRAMS += bench/campaign/steps
bench_campaign_steps_SOURCES = bench/campaign/steps.c bench/campaign/loops.c bench/campaign/loops.h \
	bench/lib/single-step.h
bench_campaign_steps_CPPFLAGS = $(bench_campaign_campaign_CPPFLAGS)
bench_campaign_steps_LDADD = liball.la

# Status 77 says that this processor cannot step.
campaign-steps: bench/campaign/steps$(EXEEXT)
	@bench/campaign/steps $(STEPSFLAGS) || test $$? = 77
