"""The families that judge final code. Do not read, run or tune on them before then."""
