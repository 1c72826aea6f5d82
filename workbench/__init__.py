"""What users call: select, Study, compare, advise, reports and the command line."""
