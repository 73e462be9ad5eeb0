//! Noticing that text which was read as Windows-1252 is in another code page.
//!
//! Nearly any bytes are valid in all of them, so this is only ever a reason to warn.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1252};

use crate::file::{Warning, shown};

/// The detector is slow, and learns little from more.
const MAX_WORDS: usize = 300;
const MAX_WORD_BYTES: usize = 64;
/// A few names may look foreign in any language.
const MIN_GARBLED_WORDS: usize = 4;

/// Watches the words of one file, and warns at most once.
#[derive(Default)]
pub(crate) struct Garbling {
    /// The first distinct words that are not UTF-8, each with its line or record.
    words: Vec<(u64, Vec<u8>)>,
    judged_words: usize,
    warning: Option<Warning>,
    is_found: bool,
}

impl Garbling {
    /// `place` gives the line or record of an offset in `bytes`.
    pub fn observe(&mut self, bytes: &[u8], place: impl Fn(usize) -> u64) {
        let is_between_words = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphabetic();
        let mut end = 0;
        while !self.is_found && end < bytes.len() {
            let at = end + Encoding::ascii_valid_up_to(&bytes[end..]);
            let start = bytes[..at].iter().rposition(is_between_words).map_or(0, |before| before + 1);
            end = bytes[at..].iter().position(is_between_words).map_or(bytes.len(), |length| at + length);
            let word = &bytes[start..end];
            if str::from_utf8(word).is_ok() {
                continue;
            }

            if has_misplaced_character(&decoded(word, WINDOWS_1252)) {
                self.note(place(start), word, "'windows-1250' or 'cp850'");
            } else if self.words.len() < MAX_WORDS
                && (2..=MAX_WORD_BYTES).contains(&word.len())
                && self.words.iter().all(|(_, known)| known != word)
            {
                self.words.push((place(start), word.to_vec()));
            }
        }
    }

    pub fn take_warning(&mut self) -> Option<Warning> {
        if !self.is_found && self.words.len() > self.judged_words {
            self.judged_words = self.words.len();
            self.judge_words();
        }
        self.warning.take()
    }

    fn judge_words(&mut self) {
        let text: Vec<u8> = self.words.iter().flat_map(|(_, word)| word.iter().chain(b" ")).copied().collect();
        let likely = likely_encoding(&text);
        let differs = |(_, word): &&(u64, Vec<u8>)| decoded(word, likely) != decoded(word, WINDOWS_1252);
        let garbled: Vec<_> = self.words.iter().filter(differs).collect();
        if garbled.len() >= MIN_GARBLED_WORDS {
            let (place, word) = garbled[0].clone();
            self.note(place, &word, &format!("'{}'", likely.name()));
        }
    }

    fn note(&mut self, place: u64, word: &[u8], candidates: &str) {
        let word = shown(&decoded(word, WINDOWS_1252));
        let message =
            format!("read {word} as Windows-1252; if that is garbled, set the option encoding, as to {candidates}");
        self.warning = Some(Warning::at(place, message));
        self.is_found = true;
    }
}

/// The legacy encoding in which the letters look most like a language. It knows no code page of DOS but the Cyrillic one.
pub(crate) fn likely_encoding(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, false);
    detector.guess(None, Utf8Detection::Deny)
}

fn decoded(word: &[u8], encoding: &'static Encoding) -> String {
    encoding.decode_without_bom_handling(word).0.into_owned()
}

/// Whether a sign, or a capital, stands where a small letter is due.
fn has_misplaced_character(word: &str) -> bool {
    word.char_indices().filter(|(_, c)| !c.is_ascii()).any(|(at, c)| {
        let follows_small = word[..at].ends_with(|c: char| c.is_ascii_lowercase());
        let follows_letter = word[..at].ends_with(|c: char| c.is_ascii_alphabetic());
        let precedes_small = word[at + c.len_utf8()..].starts_with(|c: char| c.is_ascii_lowercase());
        let is_sign = "‚ƒ„†‡ˆ‰‹˜›¡¢£¤¥¦§¨©¬¯±³¶¸¹¼½¾¿Ÿ".contains(c);
        precedes_small && ((is_sign && follows_letter) || (c.is_uppercase() && follows_small))
    })
}
