package gs1

// table lists the application identifiers: which ones, the format of their value, and how a tag stores it.
// The facts are those of GS1's Barcode Syntax Dictionary of 2026-01-27, and of table F in Tag Data Translation 2.2.
//
// Identifiers: a-b is a range. In a range of four digits that ends in *, the last digit runs from 0 to 5.
//
// A format is parts, of which those in brackets may be left out. A part is a set of characters, a length, and
// perhaps a rule. N is digits, X is GS1's set of 82, Y its set of 39 and Z base64url. 6 is exactly six, ..6 is one to six.
//
// A coding is the steps of package epc's decoder, or empty where tags cannot hold the identifier.
var table = []struct{ identifiers, format, coding string }{
	{"00 8017 8018", "N18:check", "digits:18"},
	{"01 02", "N14:check", "digits:14"},
	{"03", "N14:check", ""},
	{"410-417", "N13:check", "digits:13"},
	{"402", "N17:check", "integer:17"},
	{"253", "N13:check [X..17]", "digits:13 text:17"},
	{"255", "N13:check [N..12]", "digits:13 number:12"},
	{"8003", "N1:zero N13:check [X..16]", "digits:14 text:16"},
	{"8006 8026", "N14:check N4", "digits:18"},
	{"7023 8004", "X..30", "delimited:30"},
	{"8010", "Y..30", "delimited:30"},

	{"11-13 15-17", "N6:month", "date"},
	{"4326 7006", "N6:date", "date"},
	{"4324 4325", "N6:month N2:hour N2:minute", "datetime"},
	{"7003", "N6:date N2:hour N2:minute", "datetime"},
	{"7007", "N6:date [N6:date]", "dates"},
	{"7011", "N6:date [N4]", "moment"},
	{"8008", "N6:date N2:hour [N2:minute] [N2:minute]", "moment"},

	{"4321-4323", "N1:bit", "bit"},
	{"7252", "N1", "integer:1"},
	{"20", "N2", "integer:2"},
	{"7241", "N2", "digits:2"},
	{"422 424 426", "N3", "integer:3"},
	{"3940-3943 8111", "N4", "integer:4"},
	{"310*-316* 320*-337* 340*-357* 360*-369* 3950-3953 8005", "N6", "integer:6"},
	{"3954 3955", "N6", ""},
	{"4330-4333", "N6 [X1:minus]", "integer:6 minus"},
	{"7250", "N8", "integer:8"},
	{"7251", "N12", "integer:12"},
	{"7001", "N13", "integer:13"},
	{"8001", "N14", "integer:14"},
	{"8040 8041", "N15", ""},
	{"8043", "N18 [N..2]", ""},
	{"4309", "N20", "integer:20"},
	{"8042", "N32", ""},

	{"7004", "N..4", "number:4"},
	{"242", "N..6", "number:6"},
	{"30 37", "N..8", "number:8"},
	{"8019", "N..10", "number:10"},
	{"8011", "N..12", "number:12"},
	{"3900-3909 3920-3929", "N..15", "number:15"},
	{"3910-3919 3930-3939", "N3 N..15", "integer:3 number:15"},
	{"423 425", "N3 [N3] [N3] [N3] [N3]", "number:15"},
	{"421", "N3 X..9", "integer:3 text:9"},
	{"7030-7039", "N3 X..27", "integer:3 text:27"},

	{"4307 4317", "X2", "country"},
	{"7258", "X3", "sequence"},
	{"7040", "N1 X3", "text:4"},
	{"7230-7239", "X2 X..28", "text:30"},
	{"7010", "X..2", "text:2"},
	{"427 7008", "X..3", "text:3"},
	{"7041", "X..4", "text:4"},
	{"7009 7255", "X..10", "text:10"},
	{"7005", "X..12", "text:12"},
	{"10 21 22 243 254 420 710-716 4318 7020-7022 7240 8002 8012", "X..20", "text:20"},
	{"717", "X..20", ""},
	{"7242 8013 8020", "X..25", "text:25"},
	{"8014", "X..25", ""},
	{"235", "X..28", "text:28"},
	{"90 240 241 250 251 400 401 403 4308 4319 7002", "X..30", "text:30"},
	{"8007", "X..34", "text:24"},
	{"4300 4301 4310 4311 4320", "X..35", "text:35"},
	{"7253 7254 7259", "X..40", "text:40"},
	{"8009", "X..50", "text:50"},
	{"4302-4306 4312-4316 7257 8110 8112 8200", "X..70", "text:70"},
	{"91-99 7256", "X..90", "text:90"},
	{"8030", "Z..90", "text:90"},
}

// unseparated lists the first two digits of the identifiers whose value needs no separator after it.
const unseparated = "00 01 02 03 11 12 13 15 16 17 20 31 32 33 34 35 36 41"

// linkKeys lists the identifiers that a Digital Link's path may start with. Each has the sequences of
// identifiers that may follow it, in their order and with any left out.
var linkKeys = map[string][]string{
	"00": {""}, "01": {"22 10 21", "235"}, "253": {""}, "255": {""}, "401": {""}, "402": {""},
	"414": {"254", "7040"}, "415": {"8020"}, "417": {"7040"}, "8003": {""}, "8004": {"7040"}, "8006": {"22 10 21"},
	"8010": {"8011"}, "8013": {""}, "8017": {"8019"}, "8018": {"8019"},
}

// notInQueries lists the identifiers that a Digital Link's query may not hold.
const notInQueries = "03 21 22 235 254 7040 7041 8011 8014 8019 8020 8040 8041 8042 8043 8200"
