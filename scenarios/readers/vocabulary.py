"""What headers call things, in English and the main European languages.

Patterns are matched against a name's words in lower case without accents. A `*` stands for the rest of a
word, for languages that write compounds as one, and `_` for an optional space.
"""

import re


def _any(*lines: str) -> re.Pattern[str]:
    terms = [term.replace("*", r"\w*").replace("_", " ?") for term in " ".join(lines).split()]
    return re.compile(rf"\b(?:{'|'.join(terms)})\b")


def _either(*patterns: re.Pattern[str]) -> re.Pattern[str]:
    return re.compile("|".join(pattern.pattern for pattern in patterns))


def _only(*lines: str) -> re.Pattern[str]:
    """Names that have no words but these."""
    return re.compile(rf"^(?>{_any(*lines).pattern} ?)+$")


# The words of camelCase names, which an export in capitals or in lower case runs together.
_PARTS = (
    "actual battery box capacity carbon card charge charged charger charging connect connected connection "
    "connector consumed created date delivered disconnect disconnected done driver duration end energy event "
    "evse forecast hours id intensity kwh max meter minutes modified name number plug point port power "
    "requested seconds session site space start station stop tag time timestamp total transaction type "
    "updated user utc value vehicle wh zone"
)
_PART = re.compile("|".join(sorted(_PARTS.split(), key=len, reverse=True)))


def split_compound(word: str) -> str:
    """`kwhdelivered` gives `kwh delivered`; a word that is not made of known ones stays whole."""
    parts = _PART.findall(word)
    return " ".join(parts) if "".join(parts) == word else word


_ID = "id ids uid uuid no nr num number nummer numero n ref reference identifier identifiant code key pk"

PLUG_IN = _any(
    "arriv* plug(ged)?_in* connect(ed|ion)? connexion ankunft angesteckt eingesteckt aankomst ankomst",
    "llegada branchement tilkoblet check_in entry time_in",
)
UNPLUG = _any(
    "depart* plug(ged)?_out* unplug* disconnect* deconnexion abfahrt abgesteckt ausgesteckt vertrek avreise",
    "salida partenza debranchement frakoblet check_out exit leave time_out",
)
START = _either(
    PLUG_IN,
    _any(
        "before start* *start gestart* begin* *beginn began anfang* from von van fra fran debut inicio",
        "demarr* inizio comienzo desde alku* aloitus* alkoi poczatek rozpoczec* zacatek",
    ),
)
END = _either(
    UNPLUG,
    _any(
        "after end ends ended ending end(time|date|zeit|datum|stand|wert)*",
        "(lade|session|charge|transaction)?ende? stop* *stopp? gestop* finish* complet* to until bis beendet",
        "eind* beeindig* tot til till slut* avslut* fin fine final fim hasta termin(e|o|ado)? loppu*",
        "lopetus* paatty* koniec zakoncz* konec",
    ),
)
CHARGING = _any("charg(e|ed|ing) lade* laad* ladd* ladning* recharge carga ricarica active")
DONE_CHARGING = _any("done full fully")
# Times that are not those of the stay itself.
OTHER_TIME = _any(
    "request* modif* updat* paid pay* invoic* bill* rechnung* factu* export* reserv* expir* plan* estimat*",
    "schedul* expected sync* duration dauer *dauer duree meter* zahler* idle",
)
RECORDED = _any("creat* issued publish* retriev* fetch* insert*")
LOCAL = _any("local* lokal* ortszeit")
_CLOCK = (
    "time times timestamp zeit* uhrzeit tijd* tid tidspunkt tidpunkt klokke* heure hora ora aika czas hour"
)
_DATE = (
    "date datetime* datum* day tag dato dag jour fecha data paiva* pvm horodat* month period* unix* epoch ts"
)
TIME_WORD = _any(_CLOCK, _DATE)
DATE_WORD = _any(_DATE)
YEAR = _only("year jahr jaar annee ano anno ar aar vuosi")
MONTH = _only("month monat maand mois mes mese maned manad kuukausi")
DAY = _only("day tag dag jour dia giorno paiva")
HOUR = _only("hours? hr he ending beginning number stunde uur heure hora ora of day")
JUST_A_TIME = _only(
    _CLOCK,
    _DATE,
    "transaction session charge charging event created at of the de la du local utc gmt ladedatum laaddatum",
    "[dmyhstj]+ cet",
)
NAMES_A_CLOCK = _any("*time *tid *tidspunkt *aika *zeit *tijd ora kl klo klokke*")
ZONE = _any("time_zone tz zeitzone tijdzone tidssone tidszon fuseau utc_offset")

DURATION = _any(
    "duration* *dauer duree *duur duracion durata duracao varighe[td] kesto *standzeit parkzeit length dwell",
    "stay (connect(ed|ion)|plug(ged)?(_in)?|total|session|park(ing|ed)?|elapsed)_time",
    "time_(connected|plugged|parked) hours minutes seconds aansluittijd gesamtzeit",
)
CHARGING_TIME = _any(
    "(charg(e|ed|ing)|active)_(time|duration|hours|hrs|minutes|mins?|seconds|secs?)* time_charg(ing|ed)",
    "lade(zeit|dauer|tid) laad(tijd|duur) ladd(nings)?tid latausaika (temps|duree)_de_(re)?charge",
    "(tiempo|duracion)_de_(re)?carga (tempo|durata)_(di_)?ricarica dauer_aktiv*",
)
IDLE_TIME = _any("(idle|inactiv*)_(time|duration) dur[ea]*_(d_)?inactiv* total_parking_time")
OTHER_DURATION = _any("block* available request* fee cost price max limit overstay ratio percent*")
NOT_CHARGING = _any("idle inactiv* not non total_parking")

ENERGY = _any(
    "*energ* kwh wh mwh *verbrauch* *verbruik* *forbruk* forbrug* consum* consomm* usage *menge geladen",
    "volume kulutus zuzycie delivered charged *watt_(hours?|stunden?|heures?|uur)",
)
# Names of a session's own energy have one of the first words, and none but the second beside it.
_SURELY_ENERGY = (
    "*energ* [km]?wh *verbrauch* *verbruik* *forbruk* forbrug* consum* consomm* kulutus zuzycie lademenge "
    "*watt_(hours?|stunden?|heures?|uur)"
)
SURELY_ENERGY = _any(_SURELY_ENERGY)
PLAIN_ENERGY = _only(
    _SURELY_ENERGY,
    "tota+l* gesamt* session* transaction charg* recharg* deliver* supplied dispensed provided added used",
    "usage geladen* abgegeben* geleverd* ladet laddad erogata livree delivree power electric* ac dc kilo",
    "amount volume quantity value sum in of from grid per de la [km]j",
)
OTHER_UNIT = _any("km kms mi miles? kilomet* mph ah kg pct percent*")
AVERAGE = _any("average avg mean durchschnitt* mittlere moyenne gemiddeld* media")
PEAK = _any("max* pmax peak spitze* rated nominal")
DELIVERED = _any("deliver* charged consum* geladen abgegeben* geleverd session dispensed supplied")
METER = _any(
    "meter* *meter *zahler* *zaehler* reading* register *stand index compteur releve contador contatore",
    "lettura lectura maler* maaler* matar* mittari* licznik*",
)
DIFFERENCE = _any("metered delta diff* verschil")
FROM_OR_TO = _any("from von van fra fran desde to tot til till")
RUNNING_TOTAL = _any("cumul* cum kumul* accum* akkum* acumul* running lifetime odometer ytd to_date counter")
MONEY = _any(
    "*price* *preis* *prijs* *pris prix precio preco prezzo hinta cena tarif* tariff* rate cost* *kost*",
    "cout fee amount_due eur euro usd gbp nok sek dkk chf pln ct cents? revenue spot lmp",
)
OTHER_ENERGY = _any(
    "request* wanted desired needed capacity kapazitat initial remaining target",
    "max* min limit per(?!\\ssession) pro par",
    "sav(ed|ings?) ghg co_2 kg soc percent* average avg mean solar pv green renewable",
    "loss* export* discharg* ah kvar* type source id time unit akku battery_(size_)?k?wh",
)
POWER = _any("kw w power leistung")
UNIT = _only("unit units einheit eenheid unite enhet uom energy value of measure")

SESSION = _any(
    "session* transa[ck]tion* transa[ck]tie* event cdr ladevorgang* vorgang* laadsessie* sessie* *okt sesion"
)
IDENTIFIER = _any(_ID, "*nummer *id")
JUST_AN_ID = _only(_ID, "object")
JUST_A_SESSION = re.compile(rf"^(charg\w+ )?{SESSION.pattern}$")
# From the most telling to the least.
STATIONS = (
    _any(
        "evse* charg(e|ing)_(point|box)* cp(id)? charger* ladepunkt* *laadpunt* laddpunkt* pdc",
        "point_de_(re)?charge punto_de_(re)?carga punto_di_ricarica latauspiste load_point",
        "p[oa](s|n)to_de_carregamento",
    ),
    _any(
        "*station* *saule *saeule wallbox laadpa(al|len)* lader ladeboks laddare laddbox *stasjon borne",
        "cargador estacion colonnina stazione latausasema stacja ladowarka",
    ),
    _any("device equipment box pod pole pedestal space bay serial (unit|shared|asset)_id"),
)
SITE = _only("site location standort locatie lieu name", _ID)
CONNECTOR = _any(
    "port port(id|no) connector* connecteur conector connettore socket* outlet* plug anschluss* stecker",
    "steckdose aansluiting prise uttak uttag udtag stik kontakt toma presa zlacze",
)
VEHICLES = (
    _any(
        "vehicle* car ev vin plate licen[cs]e registration reg *fahrzeug* *kennzeichen kfz voertuig*",
        "kenteken auto vehicule immatriculation vehiculo matricula veicolo targa bil kjoretoy fordon regnr",
        "ajoneuvo pojazd veiculo",
    ),
    _any(
        "*card* rfid* id_tag tag_id token* badge *karte* *pas pasnummer *kort *brikke carte tarjeta tessera",
        "emaid auth_id chip cartao",
    ),
    _any(
        "user* driver* customer* member employee contract account *nutzer* fahrer* kunde* mitarbeiter*",
        "gebruiker* klant* bestuurder utilisateur client conducteur usuario cliente utente bruker* bruger*",
        "anvandare kayttaja participant ^tag$",
    ),
)
# Words that make a column a property of the thing, and not its name.
PROPERTY = _any(
    "*type *typ tipo kind class category level model* make brand vendor manufacturer status state address",
    "adress* city zip postal post_code country lat(itude)? lon(gitude)? power kw kwh wh count group owner",
    "operator org* time date datum duration soc fee cost price inputs? reason method format standard",
    "firmware capacity battery efficiency (location|site)(_id|_name)?$ park energy range mileage odometer km",
    "miles years? age rating expir* zone currency max* current voltage",
)
# What back offices write where they have no name.
NO_NAME = _only(
    "unknown undefined unidentified unassigned unbekannt* inconnue? sconosciut[oa] desconocid[oa] onbekend",
    "desconhecid[oa] ukjent ukendt okand tuntematon nieznany neznamy anonym(ous|e|o)? anonimo anoniem",
)
LEVEL = _any(
    "^level$ (port|charg*|evse|station|power)_level",
    "(port|charg*|connector|plug|current|power|evse|station|socket)_type ladeart stromart steckertyp ac_dc",
    "type_de_(prise|connecteur)",
)

INTENSITY = _any("*intensi* co_2 *carbon* emission* *emissie* moer aoer ghg utslipp* taux ci")
OTHER_INTENSITY = _any(
    "percent* pct share anteil index free low zero renewable estimat* id version frequency"
)
PER_ENERGY = _any("*intensi*")
MASS = _any("kg lbs? pounds? t tons? tonnes? mt kt")
FORECAST = _any("forecast* predict* prognos* prevision* vorhersage verwacht*")
LIFE_CYCLE = _any("lca life_cycle lifecycle")
MARGINAL = _any("moer aoer watt_time")
LOAD = _any(
    "load demand import* consum* consomm* usage used building site *verbrauch* *bezug* *last lastgang",
    "*verbruik* afname *forbruk* forbrug* kulutus soutir* preliev* prelev* offtake",
)
GENERATION = _any(
    "solar* pv roof generat* produ[ck]* yield output inverter *erzeug* *ertrag* *opwek* opbrengst tuotanto"
)
FEED_IN = _any("export* feed_in fed *einspeis* teruglever* inject* immissione received returned 2_8_\\d")
REACTIVE = _any("k?_varh? reactive reactief blind* capacitief inductief")
TARIFF = _any(
    "(super_)?(off|on|mid)_peak peak shoulder standard day night dag nacht tag jour nuit normaal normal dal",
    "piek laag hoog low high [hn]t h[pc] (heures?_)?(pleines?|creuses?) (hoch|nieder|haupt|neben)tarif",
    "punta llano valle ponta cheias vazio (t|f|p|tarif*|rate|register)_[1-6] tarif*",
)
TARIFF_COLUMN = _only("tarif* tou register band")
EXTREME = _any("max* min minim* peak spitze*")
NOT_ACTIVE_POWER = _any(
    "k?_varh? k?_vah? reactive apparent blind* schein* factor pf volt* amps? current temp* irradian* m_2",
    "cost* *kost* price* *preis* co_2 percent* quality status length duration",
)
VALUE = _only("value values wert waarde valeur verdi valor")

TOTAL_LINE = _any(
    "(grand_|sub_)?tota+l(s|e|es|t)? sum summe summa som somme suma gesamt* insgesamt zwischensumme i_alt",
    "yhteensa razem average mean durchschnitt moyenne gemiddeld*",
)

NAMES_A_TIME = _either(START, END, TIME_WORD, NAMES_A_CLOCK)
# Columns that sessions are commonly grouped by. None of them names a person.
GROUP = _only(
    "department dept division team group fleet site location depot branch region cost cent(er|re) business",
    "unit company organi[sz]ation org project abteilung kostenstelle standort gruppe firma afdeling locatie",
    "kostenplaats service departement departamento reparto avdeling avdelning osasto",
)
ANY_HEADER = _either(
    START, END, TIME_WORD, DURATION, ENERGY, METER, INTENSITY, MONEY, VALUE, CONNECTOR, *STATIONS
)
