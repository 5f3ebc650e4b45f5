//! Many short lists in one allocation, so that reading them in turn never waits for memory.

pub(crate) struct Lists<T> {
    items: Vec<T>,
    starts: Vec<usize>,
}

impl<T: Copy> Lists<T> {
    /// `count` lists, from items that each come with the number of their list. Their order is kept.
    pub fn new(count: usize, mut numbered: Vec<(u32, T)>) -> Self {
        numbered.sort_by_key(|(list, _)| *list);
        let mut starts = vec![0; count + 1];
        for (list, _) in &numbered {
            starts[*list as usize + 1] += 1;
        }
        for list in 0..count {
            starts[list + 1] += starts[list];
        }
        Self {
            items: numbered.iter().map(|(_, item)| *item).collect(),
            starts,
        }
    }

    pub fn map<U>(&self, change: impl Fn(T) -> U) -> Lists<U> {
        Lists {
            items: self.items.iter().copied().map(change).collect(),
            starts: self.starts.clone(),
        }
    }

    #[inline(always)]
    pub fn of(&self, list: usize) -> &[T] {
        &self.items[self.starts[list]..self.starts[list + 1]]
    }
}
