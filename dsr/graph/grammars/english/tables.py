"""The names of units, currencies, signs and abbreviations. Commas part the readings, and a slash gives a plural."""


def _units(table: str) -> dict[str, list[tuple[str, str]]]:
    units = {}
    for entry in table.replace("\n", ";").split(";"):
        symbols, _, names = entry.partition("=")
        forms = [name.strip().partition("/") for name in names.split(",")]
        for symbol in symbols.split():
            units[symbol] = [(one, many or (one if slash else one + "s")) for one, slash, many in forms]
    return units


UNITS = _units("""
mm = millimeter; cm = centimeter; km kms = kilometer; µm = micrometer, micron; nm = nanometer, nautical mile
ft = foot/feet; yd yds = yard; mi = mile; nmi = nautical mile
m² sqm = square meter; km² sqkm = square kilometer; ft² sqft = square foot/square feet; m³ = cubic meter
cm² = square centimeter; cm³ = cubic centimeter; mm² = square millimeter
mg = milligram; µg mcg = microgram; kg kgs = kilogram, kilo; lb lbs = pound; oz = ounce; floz = fluid ounce
ml = milliliter, mil; cl = centiliter; dl = deciliter; tsp = teaspoon; tbsp = tablespoon; qt = quart; cc = CC
µs = microsecond; ns = nanosecond; sec secs = second; min mins = minute; hr hrs = hour; wk wks = week; yr yrs = year
km/h kmh kph = kilometer per hour/kilometers per hour, kilometer an hour/kilometers an hour
mph = mile per hour/miles per hour, mile an hour/miles an hour; kt kts kn = knot
m/s = meter per second/meters per second, meter a second/meters a second
rpm = revolution per minute/revolutions per minute; bpm = beat per minute/beats per minute
fps = frame per second/frames per second; ppm = part per million/parts per million
hz = hertz/; khz = kilohertz/; mhz = megahertz/; ghz = gigahertz/; db = decibel
mv = millivolt; kv = kilovolt; mA = milliamp, milliampere; mah = milliamp hour; Ω = ohm; kΩ = kilo ohm
mW = milliwatt; MW = megawatt; mw = milliwatt, megawatt; kw = kilowatt; wh = watt hour; kwh = kilowatt hour
hp = horsepower/; kj = kilojoule; kcal = kilocalorie, calorie; lx = lux/; lm = lumen; Nm = newton meter
kpa = kilopascal; hpa = hectopascal; mbar = millibar; psi = pound per square inch/pounds per square inch
kb = kilobyte; mb = megabyte, meg, millibar; gb = gigabyte, gig; tb = terabyte
bps = bit per second/bits per second; kbps = kilobit per second/kilobits per second
mbps = megabit per second/megabits per second; gbps = gigabit per second/gigabits per second
deg = degree; pct = percent/; pcs = piece; bn = billion/; usd = dollar; eur = euro; gbp = pound
""")
"""By their symbols, which are in lower case unless the case matters."""

UNITS_AFTER_NUMBERS = _units("""
m = meter, minute, million/; g = gram; t = ton; l = liter; s = second; h = hour; d = day; ms = millisecond
v = volt; w = watt; A = amp, ampere; Ah = amp hour; k = thousand/, kelvin/; x = times/, by/; p = pence/
C = celsius/, degree celsius/degrees celsius; F = fahrenheit/, degree fahrenheit/degrees fahrenheit
in = inch/inches; gal = gallon; pt = pint, point; ha = hectare; Pa = pascal; cal = calorie; ma = milliamp; mo = month
""")
"""Those that are also letters or words."""

CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "€": ("euro", "euros", "cent", "cents"),
    "¥": ("yen", "yen", "", ""),
    "₹": ("rupee", "rupees", "", ""),
    "¢": ("cent", "cents", "", ""),
}
SHORT_SCALES = {"k": "thousand", "m": "million", "mn": "million", "b": "billion", "bn": "billion"}
DIRECTIONS = {"N": "north", "E": "east", "S": "south", "W": "west"}
TEMPERATURES = {"C": ["celsius", "centigrade", "c"], "F": ["fahrenheit", "f"], "K": ["kelvin"]}

SIGNS = {
    "%": ["percent"],
    "‰": ["per mille"],
    "&": ["and"],
    "@": ["at"],
    "+": ["plus"],
    "±": ["plus or minus", "plus minus"],
    "=": ["equals", "is", "equal to"],
    "*": ["star", "asterisk", "times"],
    "\u00d7": ["times", "by"],
    "÷": ["divided by", "over"],
    "#": ["hash", "pound"],
    "♯": ["sharp"],
    "♭": ["flat"],
    "§": ["section", "paragraph"],
    "~": ["about", "approximately"],
    "≈": ["about", "approximately"],
    "²": ["squared"],
    "³": ["cubed"],
}

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
ABBREVIATIONS = {
    "approx": ["approximately"],
    "apt": ["apartment"],
    "ave": ["avenue"],
    "bldg": ["building"],
    "ch": ["channel", "chapter"],
    "dept": ["department"],
    "ext": ["extension"],
    "hwy": ["highway"],
    "ln": ["lane"],
    "prof": ["professor"],
    "rd": ["road"],
    "rm": ["room"],
    "vol": ["volume"],
}
"""Those whose full words the CMU dictionary does not give."""
SHORT_WORDS = frozenset(
    "AN AND ARE AS AT BE BY CAN DIM DO END FAN FOR GET GO HOW IF IN IS IT ME MY NEW NO NOT NOW OF OFF OH ON ONE OR OUT "  # noqa: SIM905
    "PUT RED RUN SET SIX TEN THE TO TOP TWO UP WE YES YOU".split()
)
"""Those that are no initialisms in a grammar that is all in capitals."""
