//! The range test over a lane, which is the box test of both leaves and inner nodes.
//!
//! A lane is little-endian numbers of 1 to 8 bytes each. The vector kernels widen them to 64 bits with one byte
//! shuffle, so one kernel serves every width. The widest kernel that the processor has is chosen at run time.
#![allow(unsafe_code)]

/// The number at `index` in a lane of `width`-byte numbers; bytes past the end read as zero.
#[inline(always)]
pub(crate) fn read_number(bytes: &[u8], width: usize, index: usize) -> u64 {
    let at = index * width;
    let loaded = match bytes.get(at..at + 8) {
        Some(eight) => u64::from_le_bytes(eight.try_into().unwrap_or_default()),
        None => read_near_end(bytes, at),
    };
    loaded & greatest_number(width)
}

#[cold]
fn read_near_end(bytes: &[u8], at: usize) -> u64 {
    bytes.iter().skip(at).rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

#[inline(always)]
pub(crate) fn greatest_number(width: usize) -> u64 {
    u64::MAX.unbounded_shr(64 - 8 * width as u32)
}

/// Clears from `mask` the rows whose number is outside `low..=high`. `width` is 1 to 8 and `low <= high`.
#[inline]
pub(crate) fn retain_in_range(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    #[cfg(target_arch = "x86_64")]
    {
        if x86::has_avx512() {
            // SAFETY: the processor has the features that the function is compiled for.
            return unsafe { x86::retain_avx512(bytes, width, low, high, mask) };
        }
        if is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { x86::retain_avx2(bytes, width, low, high, mask) };
        }
    }
    retain_portable(bytes, width, low, high, mask);
}

fn retain_portable(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    for (block, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
        *word &= test_block(bytes, width, low, high, block, *word);
    }
}

/// Tests one block of 64 rows, as far as `wanted` has bits.
#[inline]
fn test_block(bytes: &[u8], width: usize, low: u64, high: u64, block: usize, wanted: u64) -> u64 {
    (wanted.trailing_zeros()..64 - wanted.leading_zeros()).fold(0, |hits, bit| {
        let number = read_number(bytes, width, block * 64 + bit as usize);
        hits | u64::from(number.wrapping_sub(low) <= high - low) << bit
    })
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{greatest_number, test_block};

    /// For each width, the shuffle that puts number `i` at the start of the `i`th 64-bit element.
    static SPREAD: [[u8; 64]; 9] = {
        let mut table = [[0; 64]; 9];
        let mut cell = 0;
        while cell < 9 * 64 {
            let (width, byte) = (cell / 64, cell % 64);
            table[width][byte] = (byte / 8 * width + byte % 8) as u8;
            cell += 1;
        }
        table
    };

    #[inline]
    pub fn has_avx512() -> bool {
        is_x86_feature_detected!("avx512vbmi") && is_x86_feature_detected!("avx512bw")
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    pub fn retain_avx512(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
        // SAFETY: a row of the table is 64 bytes.
        let spread = unsafe { _mm512_loadu_si512(SPREAD[width].as_ptr().cast()) };
        let [keep, start, span] = [greatest_number(width), low, high - low].map(|word| _mm512_set1_epi64(word as i64));
        for (block, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
            let mut hits = 0;
            for group in (word.trailing_zeros() / 8..8 - word.leading_zeros() / 8).map(|group| group as usize) {
                let rest = bytes.get((block * 64 + group * 8) * width..).unwrap_or_default();
                let loaded = if rest.len() >= 64 {
                    // SAFETY: `rest` has the 64 bytes that are read.
                    unsafe { _mm512_loadu_si512(rest.as_ptr().cast()) }
                } else {
                    // SAFETY: the masked load reads only the bytes of `rest`.
                    unsafe { _mm512_maskz_loadu_epi8((1 << rest.len()) - 1, rest.as_ptr().cast()) }
                };
                let numbers = _mm512_and_si512(_mm512_permutexvar_epi8(spread, loaded), keep);
                hits |= u64::from(_mm512_cmple_epu64_mask(_mm512_sub_epi64(numbers, start), span)) << (group * 8);
            }
            *word &= hits;
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn retain_avx2(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
        const SIGN: u64 = 1 << 63;
        // SAFETY: a row of the table is longer than 16 bytes.
        let spread = _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(SPREAD[width].as_ptr().cast()) });
        // AVX2 compares signed numbers, so both sides are shifted by half the range.
        let [keep, start, span] =
            [greatest_number(width), low ^ SIGN, (high - low) ^ SIGN].map(|word| _mm256_set1_epi64x(word as i64));
        for (block, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
            let groups = (word.trailing_zeros() / 4) as usize..(16 - word.leading_zeros() / 4) as usize;
            let first = block * 64 * width;
            let Some(numbers) = bytes.get(first..first + (groups.end * 4 - 2) * width + 16) else {
                *word &= test_block(bytes, width, low, high, block, *word);
                continue;
            };
            let mut misses = 0;
            for group in groups {
                let [first_pair, second_pair] = [0, 2].map(|row| numbers[(group * 4 + row) * width..][..16].as_ptr());
                // SAFETY: each pointer is the start of a slice of the 16 bytes that are read.
                let loaded = unsafe { _mm256_loadu2_m128i(second_pair.cast(), first_pair.cast()) };
                let offsets = _mm256_sub_epi64(_mm256_and_si256(_mm256_shuffle_epi8(loaded, spread), keep), start);
                misses |=
                    (_mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(offsets, span))) as u64) << (group * 4);
            }
            *word &= !misses;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Kernel = fn(&[u8], usize, u64, u64, &mut [u64]);

    fn kernels() -> Vec<Kernel> {
        let mut kernels: Vec<Kernel> = vec![retain_portable, retain_in_range];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the processor has AVX2.
            kernels.push(|bytes, width, low, high, mask| unsafe { x86::retain_avx2(bytes, width, low, high, mask) });
        }
        kernels
    }

    #[test]
    fn every_kernel_agrees_with_plain_comparison_at_every_width() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let (width, rows) = (random.usize(1..=8), random.usize(1..200));
            let numbers: Vec<u64> = (0..rows).map(|_| random.u64(..=greatest_number(width))).collect();
            let mut bytes: Vec<u8> = numbers.iter().flat_map(|number| number.to_le_bytes()[..width].to_vec()).collect();
            bytes.extend((0..random.usize(..80)).map(|_| 0xAB));
            let [a, b] = [0, 1].map(|_| numbers[random.usize(..rows)]);
            let (low, high) = (a.min(b), a.max(b));
            let (mut before, mut expected) = ([0u64; 4], [0u64; 4]);
            for row in (0..rows).filter(|_| random.u8(..) < 200) {
                before[row / 64] |= 1 << (row % 64);
                expected[row / 64] |= u64::from((low..=high).contains(&numbers[row])) << (row % 64);
            }
            for kernel in kernels() {
                let mut mask = before;
                kernel(&bytes, width, low, high, &mut mask);
                assert_eq!(mask, expected, "width {width}");
            }
        }
    }
}
