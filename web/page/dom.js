/** @param {string} selector @param {ParentNode} within @returns {any} */
export const find = (selector, within = document) => within.querySelector(selector);

/** @param {string} tag @param {object} properties */
export const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
