//! The character encodings that a file may be in, and their names.

use bvdb_types::{Result, error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Web(&'static encoding_rs::Encoding),
    /// A code page of DOS, which dBASE tables still use, and the characters of its bytes from 128 on.
    Dos {
        name: &'static str,
        upper_half: &'static str,
    },
}

/// Turns one encoding's bytes into text, and refuses those that it has no character for.
pub(crate) enum Decoder {
    Web(encoding_rs::Decoder),
    Dos(Vec<char>),
}

impl Encoding {
    pub const UTF_8: Self = Self::Web(encoding_rs::UTF_8);

    /// The encoding with this label, in the spelling of the web, of PostgreSQL or of a shapefile's `.cpg`.
    pub fn named(name: &str) -> Result<Self> {
        let label = name.trim().to_ascii_lowercase().replace(['_', ' '], "-");
        let number = label.trim_start_matches(|c: char| !c.is_ascii_digit());
        let by_label = |label: &str| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()).map(Self::Web);
        let found = match label.as_str() {
            "utf16" | "utf16le" => Some(Self::Web(encoding_rs::UTF_16LE)),
            "macroman" | "mac-roman" => Some(Self::Web(encoding_rs::MACINTOSH)),
            "sjis" | "shiftjis" => Some(Self::Web(encoding_rs::SHIFT_JIS)),
            // The web has no label `latin9`.
            "latin9" | "latin-9" => Some(Self::Web(encoding_rs::ISO_8859_15)),
            _ => [name, &label, &label.replace('-', "")].into_iter().find_map(by_label),
        };

        found
            .or_else(|| by_label(&format!("iso-8859-{}", number.strip_prefix("8859")?.trim_start_matches('-'))))
            .or_else(|| Self::of_code_page(number.parse().ok()?))
            .ok_or_else(|| error!(Unsupported, "unknown encoding \"{name}\""))
    }

    /// By the number that Windows gives it.
    pub fn of_code_page(number: u16) -> Option<Self> {
        let label = match number {
            866 => "ibm866".to_owned(),
            932 => "shift_jis".to_owned(),
            936 => "gbk".to_owned(),
            949 => "euc-kr".to_owned(),
            950 => "big5".to_owned(),
            10000 => "macintosh".to_owned(),
            10007 => "x-mac-cyrillic".to_owned(),
            20866 => "koi8-r".to_owned(),
            28591..=28606 => format!("iso-8859-{}", number - 28590),
            65001 => "utf-8".to_owned(),
            874 | 1250..=1258 => format!("windows-{number}"),
            _ => {
                let (name, upper_half) = DOS_PAGES.into_iter().find(|(name, _)| name[2..].parse() == Ok(number))?;
                return Some(Self::Dos { name, upper_half });
            }
        };
        encoding_rs::Encoding::for_label(label.as_bytes()).map(Self::Web)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Web(encoding) => encoding.name(),
            Self::Dos { name, .. } => name,
        }
    }

    #[cfg(feature = "shapefile")]
    pub fn is_single_byte(self) -> bool {
        match self {
            Self::Web(encoding) => encoding.is_single_byte(),
            Self::Dos { .. } => true,
        }
    }

    pub fn decoder(self) -> Decoder {
        match self {
            Self::Web(encoding) => Decoder::Web(encoding.new_decoder_without_bom_handling()),
            Self::Dos { upper_half, .. } => Decoder::Dos(upper_half.chars().collect()),
        }
    }
}

impl Decoder {
    /// Appends the text of `bytes`. Unless `is_last`, they may end within a character. `None` if any is not valid.
    pub fn decode(&mut self, bytes: &[u8], is_last: bool, text: &mut String) -> Option<()> {
        match self {
            Self::Web(decoder) => {
                text.reserve(decoder.max_utf8_buffer_length_without_replacement(bytes.len())?);
                let (outcome, _) = decoder.decode_to_string_without_replacement(bytes, text, is_last);
                (outcome == encoding_rs::DecoderResult::InputEmpty).then_some(())
            }
            Self::Dos(upper_half) => bytes.iter().try_for_each(|byte| {
                let c = if byte.is_ascii() { char::from(*byte) } else { *upper_half.get(usize::from(byte - 128))? };
                (c != char::REPLACEMENT_CHARACTER).then(|| text.push(c))
            }),
        }
    }
}

const DOS_PAGES: [(&str, &str); 11] = [
    (
        "cp437",
        "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ),
    (
        "cp737",
        "ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩαβγδεζηθικλμνξοπρσςτυφχψ░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀ωάέήϊίόύϋώΆΈΉΊΌΎΏ±≥≤ΪΫ÷≈°∙·√ⁿ²■\u{a0}",
    ),
    (
        "cp775",
        "ĆüéāäģåćłēŖŗīŹÄÅÉæÆōöĢ¢ŚśÖÜø£Ø×¤ĀĪóŻżź”¦©®¬½¼Ł«»░▒▓│┤ĄČĘĖ╣║╗╝ĮŠ┐\
         └┴┬├─┼ŲŪ╚╔╩╦╠═╬Žąčęėįšųūž┘┌█▄▌▐▀ÓßŌŃõÕµńĶķĻļņĒŅ’\u{ad}±“¾¶§÷„°∙·¹³²■\u{a0}",
    ),
    (
        "cp850",
        "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐\
         └┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u{ad}±‗¾¶§÷¸°¨·¹³²■\u{a0}",
    ),
    (
        "cp852",
        "ÇüéâäůćçłëŐőîŹÄĆÉĹĺôöĽľŚśÖÜŤťŁ×čáíóúĄąŽžĘę¬źČş«»░▒▓│┤ÁÂĚŞ╣║╗╝Żż┐\
         └┴┬├─┼Ăă╚╔╩╦╠═╬¤đĐĎËďŇÍÎě┘┌█▄ŢŮ▀ÓßÔŃńňŠšŔÚŕŰýÝţ´\u{ad}˝˛ˇ˘§÷¸°¨˙űŘř■\u{a0}",
    ),
    (
        "cp855",
        "ђЂѓЃёЁєЄѕЅіІїЇјЈљЉњЊћЋќЌўЎџЏюЮъЪаАбБцЦдДеЕфФгГ«»░▒▓│┤хХиИ╣║╗╝йЙ┐\
         └┴┬├─┼кК╚╔╩╦╠═╬¤лЛмМнНоОп┘┌█▄Пя▀ЯрРсСтТуУжЖвВьЬ№\u{ad}ыЫзЗшШэЭщЩчЧ§■\u{a0}",
    ),
    (
        "cp857",
        "ÇüéâäàåçêëèïîıÄÅÉæÆôöòûùİÖÜø£ØŞşáíóúñÑĞğ¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐\
         └┴┬├─┼ãÃ╚╔╩╦╠═╬¤ºªÊËÈ\u{fffd}ÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµ\u{fffd}×ÚÛÙìÿ¯´\u{ad}±\u{fffd}¾¶§÷¸°¨·¹³²■\u{a0}",
    ),
    (
        "cp860",
        "ÇüéâãàÁçêÊèÍÔìÃÂÉÀÈôõòÚùÌÕÜ¢£Ù₧ÓáíóúñÑªº¿Ò¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ),
    (
        "cp861",
        "ÇüéâäàåçêëèÐðÞÄÅÉæÆôöþûÝýÖÜø£Ø₧ƒáíóúÁÍÓÚ¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ),
    (
        "cp863",
        "ÇüéâÂà¶çêëèïî‗À§ÉÈÊôËÏûù¤ÔÜ¢£ÙÛƒ¦´óú¨¸³¯Î⌐¬½¼¾«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ),
    (
        "cp865",
        "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø₧ƒáíóúñÑªº¿⌐¬½¼¡«¤░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
         └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_encoding_is_found_under_each_of_its_spellings() {
        let spellings = [
            ("ISO-8859-2", &["88592", "8859-2", "ISO 88592", "28592", "LATIN2"][..]),
            ("ISO-8859-15", &["885915", "LATIN9"]),
            ("windows-1251", &["1251", "ANSI 1251", "CP1251", "WIN1251"]),
            ("cp850", &["850", "IBM850", "OEM 850"]),
            ("UTF-8", &["65001", "utf8", "UTF-8\r\n"]),
        ];
        for (name, labels) in spellings {
            labels.iter().for_each(|label| assert_eq!(Encoding::named(label).unwrap().name(), name));
        }
        assert!(DOS_PAGES.iter().all(|(_, upper_half)| upper_half.chars().count() == 128));
    }
}
