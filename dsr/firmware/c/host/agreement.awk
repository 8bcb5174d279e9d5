# Compares two files of symbols. 8-bit weights move a few across a threshold, so 80% must be equal.
function is_close(ours, theirs) {
    is_float = theirs > 65535
    return ours == theirs || (is_float && (ours - theirs) ^ 2 < 2 ^ 42)  # a quarter of an octave
}
NR == FNR { expected[FNR] = $0; frames = FNR; next }
{
    total += split(expected[FNR], reference)
    for (field = 1; field <= NF; field++) equal += is_close($field, reference[field])
}
END {
    printf "%d of %d symbols agree with the reference\n", equal, total
    exit NR != 2 * frames || equal < 0.8 * total
}
