//! Many short lists in one allocation, so that reading them in turn never waits for memory.

pub(crate) struct Lists<T> {
    items: Vec<T>,
    starts: Vec<usize>,
}

impl<T: Copy> Lists<T> {
    /// `count` lists, from items that each come with the number of their list. Their order is kept.
    pub fn new(count: usize, numbered: Vec<(u32, T)>) -> Self {
        Self::sorted(count, numbered.iter().copied())
    }

    /// The same from items that can be gone through twice.
    pub fn sorted(count: usize, numbered: impl Iterator<Item = (u32, T)> + Clone) -> Self {
        // Each list's place first holds the end of the one before it, and moves on as it fills.
        let mut starts = vec![0; count + 2];
        numbered
            .clone()
            .for_each(|(list, _)| starts[list as usize + 2] += 1);
        for list in 2..starts.len() {
            starts[list] += starts[list - 1];
        }
        let (total, first) = (starts.pop().unwrap_or(0), numbered.clone().next());
        let mut items = first.map_or(Vec::new(), |(_, item)| vec![item; total]);
        numbered.for_each(|(list, item)| {
            let next = &mut starts[list as usize + 1];
            items[*next] = item;
            *next += 1;
        });
        Self { items, starts }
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

    pub fn of_mut(&mut self, list: usize) -> &mut [T] {
        &mut self.items[self.starts[list]..self.starts[list + 1]]
    }
}
