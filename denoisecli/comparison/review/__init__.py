"""The review page: one web page that shows what a run did to each file."""
