//! A bounded cache of verified payloads, for devices that are not mapped.
//!
//! Entries live in two generations. When the young one is full, the old one is dropped whole and the young one takes
//! its place; a hit in the old one moves back. That is close to least-recently-used, with no list to keep.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::Extent;

const GENERATION_BYTES: usize = 8 << 20;

#[derive(Default)]
pub(crate) struct Cache {
    young: FxHashMap<Extent, Arc<[u8]>>,
    young_bytes: usize,
    old: FxHashMap<Extent, Arc<[u8]>>,
}

impl Cache {
    pub fn get(&mut self, extent: Extent) -> Option<Arc<[u8]>> {
        if let Some(payload) = self.young.get(&extent) {
            return Some(payload.clone());
        }
        let payload = self.old.remove(&extent)?;
        self.insert(extent, payload.clone());
        Some(payload)
    }

    pub fn insert(&mut self, extent: Extent, payload: Arc<[u8]>) {
        if payload.len() > GENERATION_BYTES {
            return;
        }
        if self.young_bytes + payload.len() > GENERATION_BYTES {
            self.old = std::mem::take(&mut self.young);
            self.young_bytes = 0;
        }
        self.young_bytes += payload.len();
        self.young.insert(extent, payload);
    }

    pub fn remove(&mut self, extent: Extent) {
        self.young_bytes -= self.young.remove(&extent).map_or(0, |payload| payload.len());
        self.old.remove(&extent);
    }
}
