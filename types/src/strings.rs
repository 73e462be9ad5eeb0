//! Many strings in one buffer: of characters, of bytes or of floats.

macro_rules! packed_strings {
    ($(#[$doc:meta])* $name:ident, $buffer:ty, $item:ty, $unit:ty, $append:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct $name {
            buffer: $buffer,
            ends: Vec<usize>,
        }

        impl $name {
            #[inline]
            pub fn len(&self) -> usize {
                self.ends.len()
            }

            pub fn is_empty(&self) -> bool {
                self.ends.is_empty()
            }

            #[inline]
            pub fn get(&self, row: usize) -> &$item {
                &self.buffer[self.start(row)..self.ends[row]]
            }

            #[inline]
            pub fn push(&mut self, item: &$item) {
                self.buffer.$append(item);
                self.ends.push(self.buffer.len());
            }

            /// Adds one item, which `write` appends to the buffer.
            #[inline]
            pub fn push_with<R>(&mut self, write: impl FnOnce(&mut $buffer) -> R) -> R {
                let outcome = write(&mut self.buffer);
                self.ends.push(self.buffer.len());
                outcome
            }

            /// As `push_with`, but a failure adds nothing.
            pub fn try_push_with<E>(&mut self, write: impl FnOnce(&mut $buffer) -> Result<(), E>) -> Result<(), E> {
                self.push_with(write).inspect_err(|_| self.truncate(self.len() - 1))
            }

            pub fn iter(&self) -> impl ExactSizeIterator<Item = &$item> {
                (0..self.len()).map(|row| self.get(row))
            }

            /// The length of each item in `rows`.
            #[inline]
            pub fn lengths(&self, rows: std::ops::Range<usize>) -> impl Iterator<Item = usize> {
                let mut start = self.start(rows.start);
                self.ends[rows].iter().map(move |end| end - std::mem::replace(&mut start, *end))
            }

            /// The items in `rows`.
            #[inline]
            pub fn run(&self, rows: std::ops::Range<usize>) -> impl Iterator<Item = &$item> + Clone {
                let mut start = self.start(rows.start);
                self.ends[rows].iter().map(move |end| &self.buffer[std::mem::replace(&mut start, *end)..*end])
            }

            /// Appends the items in `rows` of `source`, with one copy.
            #[inline]
            pub fn extend_range(&mut self, source: &Self, rows: std::ops::Range<usize>) {
                let (start, length) = (source.start(rows.start), self.buffer.len());
                self.buffer.$append(&source.buffer[start..source.start(rows.end)]);
                self.ends.extend(source.ends[rows].iter().map(|end| end - start + length));
            }

            #[inline]
            pub fn reserve(&mut self, items: usize, bytes: usize) {
                self.ends.reserve(items);
                self.buffer.reserve(bytes);
            }

            #[inline]
            pub fn clear(&mut self) {
                self.ends.clear();
                self.buffer.clear();
            }

            pub fn truncate(&mut self, rows: usize) {
                self.ends.truncate(rows);
                self.buffer.truncate(self.start(self.ends.len()));
            }

            /// Removes the items in `rows`.
            pub fn remove(&mut self, rows: std::ops::Range<usize>) {
                let bytes = self.start(rows.start)..self.start(rows.end);
                self.ends[rows.end..].iter_mut().for_each(|end| *end -= bytes.len());
                self.buffer.drain(bytes);
                self.ends.drain(rows);
            }

            /// The summed size of the items in `rows`.
            #[inline]
            pub fn bytes_in(&self, rows: std::ops::Range<usize>) -> usize {
                (self.start(rows.end) - self.start(rows.start)) * size_of::<$unit>()
            }

            pub fn size_bytes(&self) -> usize {
                self.buffer.len() * size_of::<$unit>() + self.ends.len() * size_of::<usize>()
            }

            #[inline]
            fn start(&self, row: usize) -> usize {
                if row == 0 { 0 } else { self.ends[row - 1] }
            }
        }
    };
}

packed_strings!(
    /// The values of a text column.
    Texts, String, str, u8, push_str
);
packed_strings!(
    /// The values of a blob column.
    Blobs, Vec<u8>, [u8], u8, extend_from_slice
);
packed_strings!(
    /// The values of a vector column. That of a NULL row may be empty.
    Vectors, Vec<f32>, [f32], f32, extend_from_slice
);

impl Blobs {
    /// Appends the values of a text column.
    #[inline]
    pub fn extend_from_texts(&mut self, texts: &Texts) {
        let length = self.buffer.len();
        self.buffer.extend_from_slice(texts.buffer.as_bytes());
        self.ends.extend(texts.ends.iter().map(|end| end + length));
    }
}

impl Texts {
    /// As `get`, without the checks that it starts and ends between characters.
    #[inline(always)]
    pub fn bytes(&self, row: usize) -> &[u8] {
        &self.buffer.as_bytes()[self.start(row)..self.ends[row]]
    }

    /// Appends the texts that end at the rising `ends` of `bytes`, checking them all at once. False, with nothing appended,
    /// if one is not UTF-8.
    #[inline]
    pub fn extend_from_utf8(&mut self, bytes: &[u8], ends: &[usize]) -> bool {
        let whole = str::from_utf8(bytes)
            .ok()
            .filter(|whole| whole.is_ascii() || ends.iter().all(|end| whole.is_char_boundary(*end)));
        let Some(whole) = whole else { return false };
        self.ends.extend(ends.iter().map(|end| self.buffer.len() + end));
        self.buffer.push_str(whole);
        true
    }
}
