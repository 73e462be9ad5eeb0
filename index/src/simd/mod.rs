//! The loops over a lane, in the widest vector instructions that the processor has, chosen at run time.
//!
//! A lane is little-endian numbers of 1 to 8 bytes each. The kernels that read one widen its numbers to 64 bits with
//! one byte shuffle, so one kernel serves every width. Loops over whole words are left to the compiler: see
//! [`vectorized`].
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod x86;

/// Runs `work` compiled for the processor's vectors. That reaches only as far as inlining does, so `work` is marked
/// `#[inline(always)]` and holds plain loops over slices.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    match x86::vectors() {
        // SAFETY: the processor has the features that the function is compiled for.
        x86::Vectors::Avx512 => return unsafe { x86::with_avx512(work) },
        // SAFETY: as above.
        x86::Vectors::Avx2 => return unsafe { x86::with_avx2(work) },
        x86::Vectors::Basic => {}
    }
    work()
}

/// A bit for each of up to 64 answers, the first lowest.
#[inline(always)]
pub(crate) fn bits_of(answers: impl Iterator<Item = bool>) -> u64 {
    let mut bits = 0;
    for (bit, answer) in answers.enumerate() {
        bits |= u64::from(answer) << (bit % 64);
    }
    bits
}

/// The least and the greatest word; reversed if there are none.
pub(crate) fn extremes(words: &[u64]) -> [u64; 2] {
    extremes_pushed_out::<0>(words)
}

/// The least word less `BY`, and the greatest plus `BY`. Words within `BY` of either end wrap round, and so lose.
pub(crate) fn extremes_pushed_out<const BY: u64>(words: &[u64]) -> [u64; 2] {
    vectorized(
        #[inline(always)]
        || {
            let mut least = u64::MAX;
            let mut greatest = 0;
            for word in words {
                least = least.min(word.wrapping_sub(BY));
                greatest = greatest.max(word.wrapping_add(BY));
            }
            [least, greatest]
        },
    )
}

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

/// The greatest number of `width` bytes.
#[inline(always)]
pub(crate) fn greatest_number(width: usize) -> u64 {
    // Sixteen entries, so that a mask takes the place of a bounds check.
    const GREATEST: [u64; 16] = {
        let mut table = [u64::MAX; 16];
        let mut width = 0;
        while width < 8 {
            table[width] = (1 << (8 * width)) - 1;
            width += 1;
        }
        table
    };
    GREATEST[width % 16]
}

/// Fills `numbers` with `base` plus each of a lane's first numbers.
#[inline]
pub(crate) fn read_numbers(bytes: &[u8], width: usize, base: u64, numbers: &mut [u64]) {
    #[cfg(target_arch = "x86_64")]
    let done = match x86::vectors() {
        // SAFETY: the processor has the features that the function is compiled for.
        x86::Vectors::Avx512 => unsafe { x86::read_avx512(bytes, width, base, numbers) },
        // SAFETY: as above.
        x86::Vectors::Avx2 => unsafe { x86::read_avx2(bytes, width, base, numbers) },
        x86::Vectors::Basic => 0,
    };
    #[cfg(not(target_arch = "x86_64"))]
    let done = 0;
    for (index, number) in numbers.iter_mut().enumerate().skip(done) {
        *number = base.wrapping_add(read_number(bytes, width, index));
    }
}

/// Clears from `mask` the rows whose number is outside `low..=high`. `width` is 1 to 8 and `low <= high`.
#[inline]
pub(crate) fn retain_in_range(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    debug_assert!(width <= 8 && low <= high);
    #[cfg(target_arch = "x86_64")]
    match x86::vectors() {
        // SAFETY: the processor has the features that the function is compiled for.
        x86::Vectors::Avx512 => return unsafe { x86::retain_avx512(bytes, width, low, high, mask) },
        // SAFETY: as above.
        x86::Vectors::Avx2 => return unsafe { x86::retain_avx2(bytes, width, low, high, mask) },
        x86::Vectors::Basic => {}
    }
    retain_portable(bytes, width, low, high, mask);
}

/// The inner product of some numbers and as many signed bytes, if it fits. It expects a stream of such bytes, and asks
/// for those that are a little ahead.
#[inline]
pub(crate) fn product_with_bytes(numbers: &[i16], bytes: &[u8]) -> i32 {
    #[cfg(target_arch = "x86_64")]
    if x86::vectors() != x86::Vectors::Basic {
        // SAFETY: the processor has AVX2.
        return unsafe { x86::product_avx2(numbers, bytes) };
    }
    product_portable(numbers, bytes)
}

#[inline(always)]
fn product_portable(numbers: &[i16], bytes: &[u8]) -> i32 {
    let products = numbers.iter().zip(bytes).map(|(number, byte)| i32::from(*number) * i32::from(*byte as i8));
    products.fold(0, i32::wrapping_add)
}

fn retain_portable(bytes: &[u8], width: usize, low: u64, high: u64, mask: &mut [u64]) {
    for (block, word) in mask.iter_mut().enumerate().filter(|(_, word)| **word != 0) {
        *word &= test_block(bytes, width, low, high, block, *word);
    }
}

/// Tests one block of 64 rows, as far as `wanted` has bits.
#[inline]
fn test_block(bytes: &[u8], width: usize, low: u64, high: u64, block: usize, wanted: u64) -> u64 {
    let mut hits = 0;
    for bit in wanted.trailing_zeros()..64 - wanted.leading_zeros() {
        // A number below `low` wraps round to a large one, so one comparison tests both ends.
        let number = read_number(bytes, width, block * 64 + bit as usize);
        hits |= u64::from(number.wrapping_sub(low) <= high - low) << bit;
    }
    hits
}

#[cfg(test)]
mod tests {
    use super::*;

    type Kernel = fn(&[u8], usize, u64, u64, &mut [u64]);

    fn kernels() -> Vec<Kernel> {
        #[cfg_attr(not(target_arch = "x86_64"), allow(unused_mut))]
        let mut kernels: Vec<Kernel> = vec![retain_portable, retain_in_range];
        #[cfg(target_arch = "x86_64")]
        if x86::vectors() != x86::Vectors::Basic {
            // SAFETY: the processor has AVX2.
            kernels.push(|bytes, width, low, high, mask| unsafe { x86::retain_avx2(bytes, width, low, high, mask) });
        }
        kernels
    }

    #[test]
    fn the_product_with_bytes_is_right_at_every_length() {
        let mut random = fastrand::Rng::with_seed(2);
        for length in 0..200 {
            let numbers: Vec<_> = (0..length).map(|_| random.i16(..)).collect();
            let bytes: Vec<_> = (0..length).map(|_| random.u8(..)).collect();
            assert_eq!(product_with_bytes(&numbers, &bytes), product_portable(&numbers, &bytes));
        }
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
            let mut read = vec![0; rows];
            read_numbers(&bytes, width, 0, &mut read);
            assert_eq!(read, numbers);
            #[cfg(target_arch = "x86_64")]
            if x86::vectors() != x86::Vectors::Basic {
                // SAFETY: the processor has AVX2.
                let done = unsafe { x86::read_avx2(&bytes, width, 7, &mut read) };
                assert!(read[..done].iter().zip(&numbers).all(|(read, number)| *read == number.wrapping_add(7)));
            }
            for kernel in kernels() {
                let mut mask = before;
                kernel(&bytes, width, low, high, &mut mask);
                assert_eq!(mask, expected, "width {width}");
            }
        }
    }
}
