"""The HTTP service, jobs, book files, the workbench and the command line."""
