//! Dates and durations that are written as text, in seconds.

const DAY_S: f64 = 86_400.0;
const MONTHS: [&[u8]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];
/// More digits than this do not fit in a `u64`.
const MAX_DIGITS: usize = 18;

/// How a time is written.
#[derive(Debug, Clone, Copy)]
pub enum Format {
    /// A date and a time of day, with the places of its year, its month and its day. A weekday, the
    /// name of a month, AM or PM, and an offset from UTC are understood.
    Date([usize; 3]),
    /// `[days] h:mm:ss[.f]`, which may be a time of day.
    Duration,
    /// `mm:ss[.f]`.
    ShortDuration,
}

/// Reads the values of one column.
pub struct Parser<'a> {
    format: Format,
    /// The last day that was read, and its text. Most rows share it with the row before.
    last_day: Option<(Day, &'a [u8])>,
}

#[derive(Clone, Copy)]
struct Day {
    since_1970: i64,
    /// Whether it is written without marks, as 20240503 is. Its time may then have none either.
    is_compact: bool,
}

impl<'a> Parser<'a> {
    /// A parser for values of one `format`.
    pub fn new(format: Format) -> Self {
        let last_day = None;
        Self { format, last_day }
    }

    /// The seconds that `text` stands for, since 1970 for a date. `None` if it has another format.
    pub fn parse(&mut self, text: &'a [u8]) -> Option<f64> {
        const PADDING: &[u8] = b" \t\"'";
        let mut text = Text(text);
        text.skip_all(PADDING);
        let seconds = match self.format {
            Format::Date(places) => {
                let day = self.day(&mut text, places)?;
                text.time_on(day)?
            }
            Format::Duration => text.duration()?,
            Format::ShortDuration => {
                let minutes = text.number(MAX_DIGITS)?.value;
                text.expect(b":")?;
                60.0 * minutes as f64 + text.seconds()?
            }
        };
        text.skip_all(PADDING);
        text.0.is_empty().then_some(seconds)
    }

    fn day(&mut self, text: &mut Text<'a>, places: [usize; 3]) -> Option<Day> {
        let whole = text.0;
        if let Some((day, written)) = self.last_day
            && let Some(rest @ [b'0'..=b'9', ..]) = whole.strip_prefix(written)
        {
            text.0 = rest;
            return Some(day);
        }
        let day = text.day(places)?;
        self.last_day = Some((day, &whole[..whole.len() - text.0.len()]));
        Some(day)
    }
}

/// A number as it is written. The name of a month has no digits.
#[derive(Clone, Copy)]
struct Number {
    value: u64,
    digits: usize,
}

/// The text that is still to be read.
struct Text<'a>(&'a [u8]);

impl<'a> Text<'a> {
    #[inline(always)]
    fn take_while(&mut self, most: usize, is_wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let mut count = 0;
        while count < most && self.0.get(count).is_some_and(&is_wanted) {
            count += 1;
        }
        let taken;
        (taken, self.0) = self.0.split_at(count);
        taken
    }

    /// Skips one of these `bytes`, which must come next.
    #[inline(always)]
    fn expect(&mut self, bytes: &[u8]) -> Option<u8> {
        self.take_while(1, |byte| is_among(byte, bytes))
            .first()
            .copied()
    }

    #[inline(always)]
    fn skip_all(&mut self, bytes: &[u8]) -> bool {
        !self
            .take_while(usize::MAX, |b| is_among(b, bytes))
            .is_empty()
    }

    /// Skips a `word` in either case, if it comes next.
    #[inline(always)]
    fn skip(&mut self, word: &str) -> bool {
        match self.0.split_at_checked(word.len()) {
            Some((next, rest)) if next.eq_ignore_ascii_case(word.as_bytes()) => self.0 = rest,
            _ => return false,
        }
        true
    }

    /// Skips what parts two numbers of a date: some of these `marks`, or a Chinese character.
    #[inline(always)]
    fn gap(&mut self, marks: &[u8], character: &str) -> Option<()> {
        (self.skip(character) | self.skip_all(marks)).then_some(())
    }

    fn word(&mut self) -> &'a [u8] {
        self.take_while(usize::MAX, u8::is_ascii_alphabetic)
    }

    #[inline(always)]
    fn number(&mut self, most_digits: usize) -> Option<Number> {
        let digits = self.take_while(most_digits, u8::is_ascii_digit);
        let value = digits
            .iter()
            .fold(0, |sum, b| 10 * sum + u64::from(b - b'0'));
        let digits = digits.len();
        (digits > 0).then_some(Number { value, digits })
    }

    #[inline(always)]
    fn two_digits(&mut self) -> Option<u64> {
        self.number(2).filter(|n| n.digits == 2).map(|n| n.value)
    }

    #[inline(always)]
    fn seconds(&mut self) -> Option<f64> {
        let whole = self.number(2)?.value as f64;
        let fraction = match self.0 {
            [b'.' | b',', b'0'..=b'9', ..] => self.expect(b".,").and(self.number(MAX_DIGITS))?,
            // Neware puts a colon before the milliseconds.
            [b':', ..] => self
                .expect(b":")
                .and(self.number(3))
                .filter(|n| n.digits == 3)?,
            _ => return Some(whole),
        };
        self.take_while(usize::MAX, u8::is_ascii_digit);
        Some(whole + fraction.value as f64 / 10u64.pow(fraction.digits as u32) as f64)
    }

    /// Reads AM or PM, if that comes next, and returns whether it is PM.
    #[inline(always)]
    fn is_afternoon(&mut self) -> Option<bool> {
        self.skip_all(b" \t");
        let mut ahead = Text(self.0);
        let letter = ahead.expect(b"apAP")?;
        ahead.skip(".");
        // Without the M, another letter makes it the name of a zone, such as PST.
        (ahead.skip("m") || ahead.word().is_empty()).then_some(())?;
        ahead.skip(".");
        *self = ahead;
        Some(letter.eq_ignore_ascii_case(&b'p'))
    }

    fn duration(&mut self) -> Option<f64> {
        let first = self.number(MAX_DIGITS)?.value;
        let after_first = self.0;
        self.skip_all(b" ");
        let _ = self.skip("days") || self.skip("day") || self.skip("d");
        self.skip_all(b" ,.:-");
        let with_days = self.number(MAX_DIGITS).and_then(|hours| {
            let seconds = self.after_hours(hours.value)?;
            let is_whole = !self.0.first().is_some_and(u8::is_ascii_digit);
            is_whole.then_some(first as f64 * DAY_S + seconds)
        });
        with_days.or_else(|| {
            self.0 = after_first;
            self.after_hours(first)
        })
    }

    /// The rest of a duration, whose `hours` were read.
    #[inline(always)]
    fn after_hours(&mut self, hours: u64) -> Option<f64> {
        self.expect(b":")?;
        self.skip(" ");
        let minutes = self.number(2)?.value;
        self.expect(b":")?;
        self.skip(" ");
        let seconds = self.seconds()?;
        Some(whole_seconds(hours, minutes, self.is_afternoon()) + seconds)
    }

    #[inline(always)]
    fn number_or_month(&mut self) -> Option<Number> {
        self.number(4).or_else(|| {
            let start = self.word().get(..3)?;
            let index = MONTHS.iter().position(|m| m.eq_ignore_ascii_case(start))?;
            let value = index as u64 + 1;
            Some(Number { value, digits: 0 })
        })
    }

    fn day(&mut self, places: [usize; 3]) -> Option<Day> {
        let first = self.number_or_month().or_else(|| {
            self.skip_all(b", "); // after a weekday
            self.number_or_month()
        })?;
        let is_compact = self.0.first().is_some_and(u8::is_ascii_digit);
        let parts = if is_compact {
            [first, self.number(2)?, self.number(2)?]
        } else {
            self.gap(b"-/. ", "年")?;
            let second = self.number_or_month()?;
            self.gap(b"-/., ", "月")?;
            [first, second, self.number(4)?]
        };
        let since_1970 = days_since_1970(places.map(|place| parts[place]))?;
        self.gap(b"tT,_ \t", "日")?;
        self.skip("at ");
        Some(Day {
            since_1970,
            is_compact,
        })
    }

    #[inline(always)]
    fn time_on(
        &mut self,
        Day {
            since_1970,
            is_compact,
        }: Day,
    ) -> Option<f64> {
        let before = (self.skip("上午").then_some(false)).or(self.skip("下午").then_some(true));
        self.skip_all(b" ");
        let hours = self.number(2)?.value;
        (self.expect(b":.-").is_some() || is_compact).then_some(())?;
        let minutes = self.two_digits()?;
        let seconds = match self.0 {
            [b'-', _, _, b':', ..] | [b'-', _, _, b'0'..=b'9', ..] => 0.0, // an offset from UTC
            [b':' | b'.' | b'-', ..] => self.expect(b":.-").and(self.seconds())?,
            [b'0'..=b'9', ..] if is_compact => self.seconds()?,
            _ => 0.0,
        };
        let whole = whole_seconds(hours, minutes, self.is_afternoon().or(before));
        Some(since_1970 as f64 * DAY_S + whole - self.offset_from_utc()? + seconds)
    }

    /// In seconds. The name of a zone is skipped, since many zones share a name.
    #[inline(always)]
    fn offset_from_utc(&mut self) -> Option<f64> {
        self.skip_all(b" ");
        matches!(self.word(), [] | [b'z' | b'Z'] | [_, _, _] | [_, _, _, _]).then_some(())?;
        self.skip_all(b" ");
        let Some(sign) = self.expect(b"+-") else {
            return Some(0.0);
        };
        let hours = self.two_digits()?;
        self.skip(":");
        let size = whole_seconds(hours, self.two_digits().unwrap_or(0), None);
        Some(if sign == b'-' { -size } else { size })
    }
}

/// Unlike `contains`, this is unrolled for a few known `bytes`.
#[inline(always)]
fn is_among(byte: &u8, bytes: &[u8]) -> bool {
    bytes.iter().fold(false, |found, one| found | (one == byte))
}

fn whole_seconds(hours: u64, minutes: u64, is_afternoon: Option<bool>) -> f64 {
    let hours = is_afternoon.map_or(hours, |later| hours % 12 + 12 * u64::from(later));
    3600.0 * hours as f64 + 60.0 * minutes as f64
}

fn days_since_1970([year, month, day]: [Number; 3]) -> Option<i64> {
    (matches!(year.digits, 2 | 4) && month.digits <= 2 && matches!(day.digits, 1 | 2))
        .then_some(())?;
    let year = year.value as i64 + if year.digits == 2 { 2000 } else { 0 };
    let (month, day) = (month.value as i64, day.value as i64);
    // The year is counted from March, so that a leap day comes last.
    let start_of = |month: i64| {
        let (year, month) = (
            year + (month - 3).div_euclid(12),
            (month - 3).rem_euclid(12),
        );
        365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
    };
    let days = start_of(month) + day - 1;
    ((1..=12).contains(&month) && day > 0 && (day <= 28 || days < start_of(month + 1)))
        .then_some(days)
}
