"""A seeded discrete-event simulator around the services' own scheduler and checks.

fleet       what the user describes: workers, from flags or from a TOML file
job         what they are to compute, and when it counts as done
trial       one random draw of the fleet and the data, which every policy then meets
product     the event loop that plays master, links, workers and verifier to the Scheduler
costs       the CPU time of the master and the verifier
master      what a service keeps between products: estimates and resident packets
baselines   delays that need no scheduler
study       many trials, as means with confidence intervals
report      a study as JSON, CSV or a table
evaluation  the experiments of the paper's Section VI
plots       their pictures
"""
