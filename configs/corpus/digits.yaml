_target_: dsr.data.corpora.digits.digits
root: null  # holds fsdd, and optionally an4 and noise; null is DSR_DATA, or else the download folder
