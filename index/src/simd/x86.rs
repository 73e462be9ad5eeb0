//! The kernels for AVX-512 and AVX2.

use std::arch::x86_64::*;

use bvdb_types::fork::Lazy;

use super::{greatest_number, product_portable, test_block};

#[derive(Clone, Copy, PartialEq)]
pub enum Vectors {
    Basic,
    Avx2,
    Avx512,
}

#[inline(always)]
pub fn vectors() -> Vectors {
    macro_rules! has {
        ($($feature:tt),+) => { $(is_x86_feature_detected!($feature))&&+ };
    }
    static VECTORS: Lazy<Vectors> = Lazy::new(|| match has!("avx2", "bmi1", "bmi2", "lzcnt", "popcnt") {
        true if has!("avx512f", "avx512bw", "avx512dq", "avx512vl", "avx512vbmi") => Vectors::Avx512,
        true => Vectors::Avx2,
        false => Vectors::Basic,
    });
    *VECTORS
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,bmi1,bmi2,lzcnt,popcnt")]
pub fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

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

/// The eight numbers that start at `at`. Bytes past the end read as zero.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,bmi1,bmi2,lzcnt,popcnt")]
fn eight_numbers(bytes: &[u8], at: usize, width: usize) -> __m512i {
    let loaded = match bytes.get(at..at + 64) {
        // SAFETY: `whole` has the 64 bytes that are read.
        Some(whole) => unsafe { _mm512_loadu_si512(whole.as_ptr().cast()) },
        None => {
            let rest = bytes.get(at..).unwrap_or_default();
            // SAFETY: the masked load reads only the bytes of `rest`, which are fewer than 64.
            unsafe { _mm512_maskz_loadu_epi8((1 << rest.len()) - 1, rest.as_ptr().cast()) }
        }
    };
    // SAFETY: a row of the table is 64 bytes.
    let spread = unsafe { _mm512_loadu_si512(SPREAD[width].as_ptr().cast()) };
    _mm512_and_si512(_mm512_permutexvar_epi8(spread, loaded), _mm512_set1_epi64(greatest_number(width) as i64))
}

/// The four numbers at the start of `bytes`, which has `2 * width + 16` bytes or more.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
fn four_numbers(bytes: &[u8], width: usize) -> __m256i {
    let [first_pair, second_pair] = [&bytes[..16], &bytes[2 * width..][..16]];
    // SAFETY: each pointer is the start of a slice of the 16 bytes that are read.
    let loaded = unsafe { _mm256_loadu2_m128i(second_pair.as_ptr().cast(), first_pair.as_ptr().cast()) };
    // SAFETY: a row of the table is longer than 16 bytes.
    let spread = _mm256_broadcastsi128_si256(unsafe { _mm_loadu_si128(SPREAD[width].as_ptr().cast()) });
    _mm256_and_si256(_mm256_shuffle_epi8(loaded, spread), _mm256_set1_epi64x(greatest_number(width) as i64))
}

/// Returns how many numbers it has filled in: all.
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,bmi1,bmi2,lzcnt,popcnt")]
pub fn read_avx512(bytes: &[u8], width: usize, base: u64, numbers: &mut [u64]) -> usize {
    let read =
        |group: usize| _mm512_add_epi64(eight_numbers(bytes, group * 8 * width, width), _mm512_set1_epi64(base as i64));
    let (groups, rest) = numbers.as_chunks_mut::<8>();
    for (group, eight) in groups.iter_mut().enumerate() {
        // SAFETY: `eight` has the 64 bytes that are written.
        unsafe { _mm512_storeu_si512(eight.as_mut_ptr().cast(), read(group)) };
    }
    // SAFETY: the masked store writes only the words of `rest`, which are fewer than 8.
    unsafe { _mm512_mask_storeu_epi64(rest.as_mut_ptr().cast(), (1 << rest.len()) - 1, read(groups.len())) };
    numbers.len()
}

/// Returns how many numbers it has filled in: all but the last few.
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn read_avx2(bytes: &[u8], width: usize, base: u64, numbers: &mut [u64]) -> usize {
    let mut done = 0;
    for four in numbers.as_chunks_mut::<4>().0 {
        let Some(bytes) = bytes.get(done * width..(done + 2) * width + 16) else { break };
        let read = _mm256_add_epi64(four_numbers(bytes, width), _mm256_set1_epi64x(base as i64));
        // SAFETY: `four` has the 32 bytes that are written.
        unsafe { _mm256_storeu_si256(four.as_mut_ptr().cast(), read) };
        done += 4;
    }
    done
}

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,bmi1,bmi2,lzcnt,popcnt")]
pub fn retain_avx512(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    let start = _mm512_set1_epi64(low as i64);
    let span = _mm512_set1_epi64((high - low) as i64);

    // Of each block of 64 rows, only the groups from its first candidate to its last are read.
    for (block, word) in mask.iter_mut().enumerate() {
        let mut hits = 0;
        for group in (word.trailing_zeros() / 8) as usize..(8 - word.leading_zeros() / 8) as usize {
            let numbers = eight_numbers(bytes, (block * 64 + group * 8) * width, width);
            hits |= u64::from(_mm512_cmple_epu64_mask(_mm512_sub_epi64(numbers, start), span)) << (group * 8);
        }
        *word &= hits;
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn retain_avx2(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    const SIGN: u64 = 1 << 63;
    // AVX2 compares signed numbers, so both sides are shifted by half the range.
    let start = _mm256_set1_epi64x((low ^ SIGN) as i64);
    let span = _mm256_set1_epi64x(((high - low) ^ SIGN) as i64);
    for (block, word) in mask.iter_mut().enumerate() {
        let mut misses = 0;
        for group in (word.trailing_zeros() / 4) as usize..(16 - word.leading_zeros() / 4) as usize {
            let at = (block * 64 + group * 4) * width;
            let Some(bytes) = bytes.get(at..at + 2 * width + 16) else {
                // AVX2 has no masked load of bytes, so the end of the node is tested a row at a time.
                misses |= !test_block(bytes, width, low, high, block, 0xF << (group * 4)) & 0xF << (group * 4);
                continue;
            };
            let are_outside = _mm256_cmpgt_epi64(_mm256_sub_epi64(four_numbers(bytes, width), start), span);
            misses |= (_mm256_movemask_pd(_mm256_castsi256_pd(are_outside)) as u64) << (group * 4);
        }
        *word &= !misses;
    }
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
pub fn product_avx2(numbers: &[i16], bytes: &[u8]) -> i32 {
    /// The processor's own prefetching stops at the end of each page.
    const AHEAD_BYTES: usize = 2048;

    let (number_blocks, last_numbers) = numbers.as_chunks::<32>();
    let (byte_blocks, last_bytes) = bytes.as_chunks::<32>();
    let mut sums = _mm256_setzero_si256();
    for (numbers, bytes) in number_blocks.iter().zip(byte_blocks) {
        _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(AHEAD_BYTES).cast());
        for at in [0, 16] {
            // SAFETY: each block has 32 elements, of which 16 are read from the 0th or the 16th.
            let (numbers, bytes) = unsafe {
                (_mm256_loadu_si256(numbers[at..].as_ptr().cast()), _mm_loadu_si128(bytes[at..].as_ptr().cast()))
            };
            sums = _mm256_add_epi32(sums, _mm256_madd_epi16(numbers, _mm256_cvtepi8_epi16(bytes)));
        }
    }

    let four = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256::<1>(sums));
    let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b1110>(four));
    let one = _mm_add_epi32(two, _mm_shuffle_epi32::<0b0001>(two));
    _mm_cvtsi128_si32(one).wrapping_add(product_portable(last_numbers, last_bytes))
}
